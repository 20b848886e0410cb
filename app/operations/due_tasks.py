"""This module runs the tasks that are due. Any number of processes may do so at once."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import groupby

import sqlalchemy as sa

from app.db import PASSING_FAULTS
from app.db.lists import among
from app.db.prepared import Prepared
from app.enrolment import signup
from app.followup import reminders
from app.intervention import support
from app.logs import describe, log
from app.participants.models import Participant
from app.participants.people import locking
from app.schedule.tasks import BatchHandler, Handler, Task
from app.service import Service, Tx
from app.state import is_outdated

HANDLERS: dict[str, Handler] = {**signup.HANDLERS, **support.HANDLERS, **reminders.HANDLERS}
_BATCH = 50  # tasks to a commit; small enough that a reply never waits long for SQLite's one writer
_FROZEN_WAIT = timedelta(days=7)  # undoing the freeze ends the wait at once
_IS_DUE = Task.due_at <= sa.bindparam("now")
_OLDEST = Prepared(sa.select(Task.id).where(_IS_DUE).order_by(Task.due_at).limit(sa.bindparam("size")))
_CHOSEN = among(Task.id, "tasks")
_OWNERS = Prepared(
    locking(Participant.id.in_(sa.select(Task.participant_id).where(_CHOSEN)), skip_locked=True)
)
# Only with the people locked is it certain which tasks still stand.
_MINE = (_CHOSEN, among(Task.participant_id, "people"), _IS_DUE)
_TAKE = Prepared(sa.delete(Task).where(*_MINE).returning(*Task.__table__.columns))
_PUT_OFF = Prepared(sa.update(Task).where(*_MINE, Task.kind != signup.FORGET))


def run_batch(service: Service, size: int = _BATCH) -> int:
    """Runs the oldest due tasks that no other worker holds, and returns how many it ran."""
    with service.read() as tx:
        if is_outdated(tx.db, tx.study):  # a worker with the amended files will run them
            return 0
        due = _OLDEST.column(tx.db, now=tx.now, size=size)
    if not due:
        return 0
    try:
        with service.write() as tx:
            return _run(tx, due)
    except PASSING_FAULTS:
        raise  # the database's trouble, not a task's
    except Exception:
        return sum(_run_alone(service, task_id) for task_id in due)


def run_due(service: Service) -> int:
    total = 0
    while done := run_batch(service):
        total += done
    return total


def _run(tx: Tx, task_ids: Sequence[int]) -> int:
    people = {person.id: person for person in _OWNERS.column(tx.db, tasks=task_ids)}
    mine, put_off = {"tasks": task_ids, "people": list(people), "now": tx.now}, 0
    if tx.is_frozen and not tx.is_locked:
        put_off = _PUT_OFF.run(tx.db, mine | {"due_at": tx.now + _FROZEN_WAIT})
    taken = _TAKE.rows(tx.db, **mine)
    in_order = sorted(taken, key=lambda task: (task.due_at, task.id))
    for kind, alike in groupby(in_order, lambda task: task.kind):
        owned = ((people[task.participant_id], task) for task in alike)
        # A number without consent is erased even if its owner withdrew or the trial is over.
        wanted = (each for each in owned if kind == signup.FORGET or not (each[0].has_left or tx.is_locked))
        if isinstance(handler := HANDLERS.get(kind), BatchHandler):
            handler.for_all(tx, [person for person, _ in wanted])
        else:
            for person, task in wanted:
                HANDLERS[kind](tx, person, task)
    return len(taken) + put_off


def _run_alone(service: Service, task_id: int) -> int:
    """One faulty task must neither hold up the others nor be lost."""
    try:
        with service.write() as tx:
            return _run(tx, [task_id])
    except Exception as error:
        log.error("task failed and will be tried again", task=task_id, **describe(error))
        with service.write() as tx:
            if task := tx.db.get(Task, task_id):
                task.failures += 1
                task.due_at = tx.now + timedelta(minutes=2 ** min(task.failures, 8))
        return 1
