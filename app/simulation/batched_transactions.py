"""Joins many small transactions into one. Beginning and ending them would be most of a simulation's cost."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sqlalchemy.orm import Session

from app.db import Database
from app.state import trial_state

# SQLite has one writer, so a service beside us needs its turn.
_SECONDS, _PAUSE = 0.3, 0.01


class BatchedTransactions(Database):
    """Inside a batch, every read and write shares one session. Outside one, this acts as
    the plain database.
    """

    def __init__(self, database: Database) -> None:
        vars(self).update(vars(database))
        self._shared: Session | None = None
        self._fault: Exception | None = None

    @contextmanager
    def batch(self) -> Iterator[Callable[[], bool]]:
        """Yields a function that says whether the batch has time for more work."""
        with super().write() as db:
            if self.is_sqlite:  # A cohort's texts outgrow the usual cache of 2 MB.
                db.connection().exec_driver_sql("PRAGMA cache_size=-32000")
            self._shared, self._fault, self._state = db, None, trial_state(db)
            ends = time.monotonic() + _SECONDS
            try:
                yield lambda: time.monotonic() < ends
            finally:
                self._shared = None
        if time.monotonic() >= ends:
            time.sleep(_PAUSE)

    @contextmanager
    def write(self) -> Iterator[Session]:
        if (db := self._shared) is None:
            with super().write() as db:
                yield db
            return
        # A part of a batch cannot be rolled back, so nobody may carry on after a fault.
        if self._fault:
            raise self._fault
        try:
            yield db
            db.flush()
        except Exception as fault:
            self._fault = fault
            raise
        db.expunge_all()  # the next transaction would have read afresh
        db.add(self._state)

    @contextmanager
    def read(self, *, snapshot: bool = False) -> Iterator[Session]:
        if self._shared:
            yield self._shared
        else:
            with super().read(snapshot=snapshot) as db:
                yield db
