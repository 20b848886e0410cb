"""Keeps the study's own texts back until the provider's list has been read for missed stops.

A webhook can be lost without any process noticing, so gaps are not looked for. Instead a text leaves only
if the list was read after the text became due, and a few seconds ago at most. All times are the trial's.
"""

from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from app.db import insert_new
from app.db.prepared import Prepared
from app.messaging.models import REPLY_IS_DIRECT, Category, Message, Status, StopCheck
from app.messaging.queue_heads import heads
from app.service import Tx

LONGEST_WAIT = timedelta(minutes=30)  # for a list that cannot be read
_GOOD_FOR = timedelta(seconds=10)
_FIRST_RETRY = timedelta(seconds=1)
_NONE, _ALL = datetime(1970, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)

# A reply that is no longer direct counts too: its recipient has had time to say stop.
_IS_DIRECT = Message.category.in_((Category.REPLY, Category.FAREWELL)) & (
    Message.created_at > sa.bindparam("direct_since")
)
# It takes the values that `cleared` gives.
MAY_LEAVE = (
    (Message.category == Category.SAFETY) | _IS_DIRECT | (Message.not_before <= sa.bindparam("read_at"))
)
_DUE = (Message.status == Status.QUEUED, Message.not_before <= sa.bindparam("now"))
_ANY_MAY_LEAVE, _ANY_WAITS = (
    Prepared(sa.select(sa.func.coalesce(*heads(*_DUE, each)).is_not(None)))
    for each in (MAY_LEAVE, ~MAY_LEAVE)
)
_CHECK = Prepared(sa.select(StopCheck.__table__).filter_by(id=1))


def cleared(tx: Tx, *, waits_for_stops: bool = True) -> dict[str, datetime]:
    """Returns the values with which MAY_LEAVE selects the texts that need not wait for a read."""
    return _values(tx, _cleared_until(tx, _current(tx)) if waits_for_stops else _ALL)


def _current(tx: Tx) -> Any:
    return next(iter(_CHECK.rows(tx.db)), None)


def _cleared_until(tx: Tx, check: StopCheck | None) -> datetime:
    if check and check.failing_since and tx.now >= check.failing_since + LONGEST_WAIT:
        return _ALL
    if check and check.read_at and check.good_until and tx.now <= check.good_until:
        return check.read_at
    return _NONE


def _values(tx: Tx, read_at: datetime) -> dict[str, datetime]:
    return {"now": tx.now, "direct_since": tx.now - REPLY_IS_DIRECT, "read_at": read_at}


def may_any_leave(tx: Tx) -> bool:
    return bool(_ANY_MAY_LEAVE.value(tx.db, **cleared(tx)))


def next_read(tx: Tx) -> datetime | None:
    """When to read the list for the sake of texts that are due. None if none of them needs it."""
    check = _current(tx)
    # Renewed early, so that a burst does not pause for it.
    is_ageing = check and check.good_until and tx.now > check.good_until - _GOOD_FOR / 2
    if not _ANY_WAITS.value(tx.db, **_values(tx, _NONE if is_ageing else _cleared_until(tx, check))):
        return None
    return max(tx.now, check.retry_at) if check and check.retry_at else tx.now


def failing_since(tx: Tx) -> datetime | None:
    return tx.db.scalar(sa.select(StopCheck.failing_since))


def record_read(tx: Tx, began: datetime, took: timedelta) -> None:
    check = _lock(tx)
    check.failing_since = check.retry_at = None
    if check.good_until is None or check.read_at is None or check.read_at <= began:
        check.read_at, check.good_until = began, began + took + _GOOD_FOR


def record_failure(tx: Tx) -> None:
    check = _lock(tx)
    check.good_until, check.failing_since = None, check.failing_since or tx.now
    wait = max(tx.now - check.failing_since, _FIRST_RETRY)
    check.retry_at = min(tx.now + wait, check.failing_since + LONGEST_WAIT)


def record_gap(tx: Tx) -> None:
    """Records a gap in receiving. However short it was, no earlier read counts and the wait starts again."""
    tx.db.execute(sa.update(StopCheck).values(good_until=None, failing_since=None, retry_at=None))


def _lock(tx: Tx) -> StopCheck:
    insert_new(tx.db, StopCheck)
    return tx.db.get_one(StopCheck, 1, with_for_update=True, populate_existing=True)
