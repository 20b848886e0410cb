"""The toolbox against a bare page: two real processes on one database, visited in turn."""

import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

from app.intervention import engagement
from app.intervention.toolbox_state import toolbox_for_token
from benchmarks.service.bench import SMALL
from benchmarks.service.figures import ratio
from benchmarks.service.visitors import requests_a_second, toolbox_paths
from tests.support.loopback import free_port
from tests.support.processes import environment, wait_until

_SECONDS = 1.5


def measure(bench):
    trial = bench.trial(SMALL)
    homes = toolbox_paths(trial.service)
    guidelines = [f"{path}/guidelines" for path in homes]
    with trial.service.read() as tx:
        plain = [path for path in homes if not toolbox_for_token(tx, path.rpartition("/")[2]).factors]
    with trial.web() as web, _bare_page(trial) as bare_port:
        turns = ((bare_port, homes), (web.port, homes), (web.port, plain), (web.port, guidelines))
        for turn in turns:  # warms up
            requests_a_second(*turn, 2 * _SECONDS)
        rates = [[requests_a_second(*turn, _SECONDS) for turn in turns] for _ in bench.repeats(5)]
        changed = [
            (_after_a_change(trial, web, homes), requests_a_second(*turns[0], _SECONDS)) for _ in rates
        ]
    menu, plain_menu, inner = ([(rate[turn], rate[0]) for rate in rates] for turn in (1, 2, 3))
    yield ratio("Toolbox menu / bare page", menu, "a second", at_least=0.8)
    yield ratio("A menu whose suggestions are worked out anew / bare", changed, "a second")
    yield ratio("A menu with nothing to suggest / bare page", plain_menu, "a second")
    yield ratio("A page inside it / bare page", inner, "a second")


def _after_a_change(trial, web, homes):
    """Each person opens a component, and then the menu once."""
    with trial.service.write() as tx:
        for path in homes:
            person = toolbox_for_token(tx, path.rpartition("/")[2]).person
            engagement.record(tx, person, "any", engagement.VIEWED)
    return requests_a_second(web.port, homes)


@contextmanager
def _bare_page(trial):
    port = free_port()
    options = f"--port {port} --http httptools --ws none --no-access-log --log-level warning"
    command = [sys.executable, "-m", "uvicorn", "benchmarks.service.bare:app", *options.split()]

    def listens():
        assert process.poll() is None, "the bare page did not start"
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
            return True

    with subprocess.Popen(command, env=environment(**trial.variables)) as process:
        try:
            wait_until(listens)
            yield port
        finally:
            process.terminate()
