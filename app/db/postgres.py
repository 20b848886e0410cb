"""Tells a frozen PostgreSQL from a slow query, by asking the server over a second connection.

A statement timeout cannot do this: the frozen server would have to enforce it, and it would end long work.
"""

import sys
import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from math import inf
from typing import Any

import psycopg
from psycopg import generators
from psycopg.pq import TransactionStatus

SILENCE_SECONDS = 2.0  # before the server is asked, and between two questions
_REST_SECONDS = 1.0  # after a timeout, so that one request does not wait for two
# The URL may set others. The keepalives end a connection whose other end has vanished, as in a failover.
DEFAULTS = {"connect_timeout": 4, "keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3}
# A backend is idle before it sends its answer, and only afterwards shows that it waits. It may hang between.
_WAITING_FOR_CLIENT = (
    "SELECT pid FROM pg_stat_activity"
    " WHERE starts_with(state, 'idle') OR wait_event IN ('ClientRead', 'ClientWrite')"
)
_NO_ANSWER = "the server does not answer"

Steps = Generator[Any, Any, Any]


class _Connection(psycopg.Connection[Any]):
    # Takes the backend's process id and the start of the silence.
    is_lost: Callable[[int, float], bool] | None = None

    def wait(self, gen: Steps, *args: Any, **options: Any) -> Any:
        return super().wait(self._watched(gen), *args, **options)

    def rollback(self) -> None:
        """Keeps the prepared statements, which psycopg would discard at the end of every read."""
        if self.pgconn.transaction_status == TransactionStatus.INTRANS:
            self.pgconn.send_query(b"ROLLBACK")
            self.wait(generators.execute(self.pgconn))
        if self.pgconn.transaction_status != TransactionStatus.IDLE:
            super().rollback()

    def _watched(self, steps: Steps) -> Steps:
        """psycopg resumes this ten times a second, with a false value while the socket is silent."""
        since, is_lost = time.monotonic(), False
        try:
            wanted = next(steps)
            while True:
                if ready := (yield wanted):
                    since, is_lost = time.monotonic(), False
                elif is_lost:  # and no answer came while the server was being asked
                    self.pgconn.finish()
                    raise psycopg.OperationalError(_NO_ANSWER)
                elif self.is_lost and time.monotonic() - since > SILENCE_SECONDS:
                    is_lost = self.is_lost(self.pgconn.backend_pid, since)
                    since = time.monotonic()
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value


class WatchedServer:
    """Opens connections that fail when the server stops answering."""

    def __init__(self) -> None:
        self._trying, self._asking = threading.Lock(), threading.Lock()
        self._frozen_at = self._asked_at = -inf
        self._waiting_for_client: set[int] = set()

    def connect(self, _dialect: object, _record: object, args: list[Any], options: dict[str, Any]) -> Any:
        options = DEFAULTS | options
        open_one = partial(self._open, args, options)
        if self._frozen_at == -inf:
            connection = open_one()
        # One thread at a time finds out whether a frozen server is back. The others fail at once.
        elif time.monotonic() - self._frozen_at > _REST_SECONDS and self._trying.acquire(blocking=False):
            try:
                connection = open_one()
            finally:
                self._trying.release()
        else:
            raise psycopg.OperationalError(_NO_ANSWER)
        # Only what `Prepared` asks for. A plan that is kept suits a lookup by key, and may not suit a report.
        connection.prepare_threshold = sys.maxsize
        connection.is_lost = partial(self._is_lost, open_one, float(options["connect_timeout"]))
        return connection

    def _open(self, args: list[Any], options: dict[str, Any]) -> _Connection:
        try:
            connection = _Connection.connect(*args, **options)
        except psycopg.OperationalError as error:
            # A refusal, such as "too many connections", is an answer. With several addresses,
            # only the message tells of those before the last.
            self._frozen_at = time.monotonic() if "timeout expired" in str(error) else -inf
            raise
        self._frozen_at = -inf
        return connection

    def _is_lost(self, open_one: Callable[[], _Connection], seconds: float, pid: int, since: float) -> bool:
        """A connection is lost if the server is frozen, or if each end waits for the other."""
        with self._asking:
            if self._frozen_at < since and self._asked_at < since + SILENCE_SECONDS / 2:
                self._ask(open_one, seconds)
            return self._frozen_at >= since or pid in self._waiting_for_client

    def _ask(self, open_one: Callable[[], _Connection], seconds: float) -> None:
        self._asked_at, self._waiting_for_client = time.monotonic(), set()

        def is_overdue(_pid: int, _since: float) -> bool:
            if overdue := time.monotonic() - self._asked_at > seconds:
                self._frozen_at = time.monotonic()
            return overdue

        try:
            with closing(open_one()) as connection:
                connection.is_lost, connection.autocommit = is_overdue, True
                self._waiting_for_client = {pid for (pid,) in connection.execute(_WAITING_FOR_CLIENT)}
        except psycopg.Error:
            pass  # a timeout has been noted, and any other error shows that the server is not frozen
