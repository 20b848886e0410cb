"""A task is work for one person at one time. The transaction that does the work deletes its row."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped

from app.db import Base, insert_missing, open_column, unblinding_column
from app.db.prepared import Prepared
from app.participants.models import Participant, participant_key
from app.service import Tx

# Written out, since a partial index serves only a query that repeats its condition.
KEEPS_FAILING = sa.text("failures >= 2")


class Task(Base):
    __tablename__ = "tasks"
    __table_args__ = (
        sa.UniqueConstraint("participant_id", "kind", "about"),
        sa.Index("ix_tasks_failing", "due_at", sqlite_where=KEEPS_FAILING, postgresql_where=KEEPS_FAILING),
    )

    id: Mapped[int] = unblinding_column(primary_key=True)
    participant_id: Mapped[str] = open_column(participant_key())
    kind: Mapped[str] = unblinding_column()
    about: Mapped[str] = unblinding_column()  # tells one person's tasks of a kind apart: a wave, a factor
    planned_for: Mapped[datetime] = unblinding_column()
    due_at: Mapped[datetime] = unblinding_column(index=True)  # later than planned after a failure
    failures: Mapped[int] = unblinding_column(default=0)


# Runs with the person locked and the task already removed, so it may plan the next of its kind.
Handler = Callable[[Tx, Participant, Task], None]
_DROP = Prepared(
    sa.delete(Task).filter_by(**{name: sa.bindparam(name) for name in ("participant_id", "kind", "about")})
)


@dataclass(frozen=True)
class BatchHandler:
    """Serves many people in a few statements, for a kind of task that falls due for everyone at once."""

    for_all: Callable[[Tx, Sequence[Participant]], None]

    def __call__(self, tx: Tx, person: Participant, _task: Task) -> None:
        self.for_all(tx, [person])


def plan(tx: Tx, person: Participant, kind: str, at: datetime, *, about: str = "") -> None:
    """A person has at most one task of a kind about a thing; planning another changes nothing."""
    plan_all(tx, kind, [(person, at)], about=about)


def plan_all(tx: Tx, kind: str, times: Iterable[tuple[Participant, datetime]], *, about: str = "") -> None:
    rows = [
        {"participant_id": person.id, "kind": kind, "about": about, "planned_for": at, "due_at": at}
        for person, at in times
    ]
    insert_missing(tx.db, Task, rows)


def drop(tx: Tx, person: Participant, kind: str, *, about: str = "") -> None:
    _DROP.run(tx.db, {"participant_id": person.id, "kind": kind, "about": about})
