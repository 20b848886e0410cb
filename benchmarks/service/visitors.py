"""Opens pages over loopback. An HTTP library would take more of the processor than the page does."""

import asyncio
import math
import random
import re
import time
from itertools import cycle

import sqlalchemy as sa

from app.intervention.toolbox_state import toolbox_for_token
from app.participants import links
from app.participants.models import Participant
from app.questionnaires.models import Response

CONNECTIONS = 8
_MOST_VISITORS = 2_000


def toolbox_paths(service):
    """Of people with a whole history, whose toolbox is open and whose link leads to the menu."""
    with service.write() as tx:
        has_answers = Participant.id.in_(sa.select(Response.subject_id))
        enrolled = sa.select(Participant.id, Participant.link_salt).where(Participant.randomised_at <= tx.now)
        people = tx.db.execute(enrolled.where(has_answers).order_by(Participant.id)).all()
        chosen = random.Random(1).sample(people, min(len(people), _MOST_VISITORS))
        theirs = [links.PersonalLink(*person, links.Purpose.TOOLBOX) for person in chosen]
        links.activate(tx, theirs)
        homes = ((link, toolbox_for_token(tx, link.token(tx.settings))) for link in theirs)
        return [
            link.path(tx.settings) for link, home in homes if home and home.is_open and not home.screening_due
        ]


def requests_a_second(port, paths, seconds=None):
    """Opens the paths in turn for that long, or else each of them once."""

    async def visit(turns, until):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        count = 0
        while time.perf_counter() < until and (path := next(turns, None)):
            writer.write(f"GET {path} HTTP/1.1\r\nHost: coach.example\r\n\r\n".encode())
            head = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), 60)
            if not head.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(f"a page answered {head.splitlines()[0].decode()}")
            await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            count += 1
        writer.close()
        await writer.wait_closed()
        return count

    async def visit_together():
        turns, began = (cycle if seconds else iter)(random.sample(paths, len(paths))), time.perf_counter()
        counts = await asyncio.gather(
            *(visit(turns, began + (seconds or math.inf)) for _ in range(CONNECTIONS))
        )
        return sum(counts) / (time.perf_counter() - began)

    return asyncio.run(visit_together())
