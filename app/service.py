"""`Service` holds a process's settings, study and database. `Tx` is the transaction given to domain code."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from sqlalchemy.orm import Session

from app.clock import Clock
from app.db import Database
from app.errors import Conflict, Outdated
from app.lazy import lazy
from app.settings import Settings
from app.state import TrialState, is_outdated, trial_state

if TYPE_CHECKING:  # commands that need no study start sooner without its classes
    from app.study.study import Study


class Tx:
    """One transaction, at one moment. Functions that take it never commit."""

    def __init__(self, db: Session, service: "Service") -> None:
        self.db = db
        self.study = service.study
        self.settings = service.settings
        self._clock = service.clock

    @lazy
    def state(self) -> TrialState:
        return trial_state(self.db)

    @lazy
    def now(self) -> datetime:
        """Trial time, which in a rehearsal runs ahead of real time."""
        lead = self.state.clock_offset_seconds if self.settings.is_rehearsal else 0
        return self._clock.now() + timedelta(seconds=lead)

    @property
    def is_locked(self) -> bool:
        return self.state.locked_at is not None

    @property
    def is_frozen(self) -> bool:
        """Whether data collection has stopped, by a freeze or by the lock. A freeze still allows cleaning."""
        return self.state.frozen_at is not None or self.is_locked

    @lazy
    def is_outdated(self) -> bool:
        """Whether an amendment has replaced this process's files. Only for a transaction that writes."""
        return is_outdated(self.db, self.study, hold=True)

    def refuse_if_outdated(self) -> None:
        if self.is_outdated:
            raise Outdated

    def refuse_if_locked(self) -> None:
        if self.is_locked:
            raise Conflict("The trial's data are locked.")


@dataclass(frozen=True)
class Service:
    settings: Settings
    study: "Study"
    database: Database
    clock: Clock = field(default_factory=Clock)

    @contextmanager
    def write(self) -> Iterator[Tx]:
        with self.database.write() as db:
            yield Tx(db, self)

    @contextmanager
    def read(self, *, snapshot: bool = False) -> Iterator[Tx]:
        with self.database.read(snapshot=snapshot) as db:
            yield Tx(db, self)

    def now(self) -> datetime:
        with self.read() as tx:
            return tx.now
