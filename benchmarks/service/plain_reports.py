"""A fake Twilio that posts its delivery reports over a bare socket.

It shares the one core with the service, and an HTTP library would take more of that than the webhook does.
"""

import os
import re
import socket
import threading
from urllib.parse import urlsplit

from tests.support.fake_twilio import FakeTwilio
from tests.support.loopback import require_loopback

_own = threading.local()


class PlainlyReportingTwilio(FakeTwilio):
    def pid(self):
        return os.getpid()

    def _post_locally(self, address, *, content, headers):
        url = urlsplit(address)
        if not url.path.endswith("/status"):
            return super()._post_locally(address, content=content, headers=headers)
        require_loopback(url.hostname)
        fields = headers | {"Host": url.netloc, "Content-Length": len(content)}
        head = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
        request = f"POST {url.path}?{url.query} HTTP/1.1\r\n{head}\r\n".encode() + content
        if not hasattr(_own, "stream"):
            _own.stream = socket.create_connection((url.hostname, url.port), timeout=15).makefile("rwb")
        _own.stream.write(request)
        _own.stream.flush()
        answer = b"".join(iter(lambda: _own.stream.readline() or b"\r\n", b"\r\n"))
        return _own.stream.read(int(re.search(rb"content-length: (\d+)", answer)[1]))
