"""Delivery statistics. A blinded view is computed as if there were no intervention texts."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa
from sqlalchemy.orm import aliased

from app.messaging import holds
from app.messaging.gateways.contract import Failure
from app.messaging.heartbeats import WorkerHealth, worker_health
from app.messaging.models import (
    PENDING,
    UNBLINDING_CATEGORIES,
    HoldReason,
    InboundPoll,
    Message,
    SendingLedger,
    Status,
)
from app.participants.models import Participant
from app.service import Tx

OUTSIDE_COUNTRIES = "outside_countries"
_RECENT = timedelta(hours=24)
_UNREACHABLE_IN_A_ROW = 3


def _unindexed(status: sa.SQLColumnExpression[str]) -> sa.ColumnElement[str]:
    """Given the bare column, SQLite would walk its index over every text ever sent."""
    return status.concat(sa.literal_column("''"))


_STATUS = _unindexed(Message.status)
_QUEUED = Message.status == Status.QUEUED
_UNCONFIRMED = (Message.status == Status.UNKNOWN) & Message.phone.is_not(None)
# Each subquery is one index seek, however many texts there are.
_LAST_FAILED_AT = sa.select(sa.func.max(Message.failed_at)).filter_by(status=Status.FAILED)
_LATEST_BLOCKED = sa.select(
    *(_LAST_FAILED_AT.filter_by(reason=why).scalar_subquery() for why in (Failure.BLOCKED, OUTSIDE_COUNTRIES))
)


@dataclass(frozen=True)
class ShownHold:
    reason: HoldReason
    explanation: str
    code: str
    since: datetime


@dataclass(frozen=True)
class DeliveryHealth:
    holds: tuple[ShownHold, ...]
    workers: WorkerHealth
    queued: int  # including those that wait for the morning
    due: int
    oldest_due_at: datetime | None
    unknown: int
    oldest_unknown_at: datetime | None
    # The last 24 hours. Failures and expiries are by reason.
    sent: int
    delivered: int
    failed: dict[str, int]
    expired: dict[str, int]
    segments_today: int | None  # None when blinded
    daily_cap: int
    inbound_checked_at: datetime | None  # real time; None until the provider's list has been read


@dataclass(frozen=True)
class FlaggedNumber:
    participant_id: str
    reason: str  # bad_number, outside_countries, unreachable or unfamiliar
    failures: int
    last_failed_at: datetime


def _visible(text: type[Message], blinded: bool) -> sa.ColumnElement[bool]:
    return text.category.not_in(UNBLINDING_CATEGORIES) & text.component.is_(None) if blinded else sa.true()


def shown_holds(tx: Tx) -> tuple[ShownHold, ...]:
    return tuple(
        ShownHold(reason := HoldReason(held.reason), holds.EXPLANATIONS[reason], held.code, held.since)
        for held in holds.current(tx)
    )


def inbound_checked_at(tx: Tx) -> datetime | None:
    return tx.db.scalar(sa.select(InboundPoll.checked_to))


def _count_and_oldest(
    tx: Tx, at: sa.SQLColumnExpression[datetime | None], *conditions: sa.ColumnElement[bool]
) -> tuple[int, datetime | None]:
    number, first = tx.db.execute(sa.select(sa.func.count(), sa.func.min(at)).where(*conditions)).one()
    return number, first


def delivery_health(tx: Tx, *, blinded: bool) -> DeliveryHealth:
    """Reads every text of the last day. The alerts ask the narrower questions below instead."""

    def by_reason(status: Status) -> dict[str, int]:
        return {reason or "too_late": n for ended, reason, n in setbacks if ended == status}

    since, visible = tx.now - _RECENT, _visible(Message, blinded)
    due = _count_and_oldest(tx, Message.not_before, visible, _QUEUED, Message.not_before <= tx.now)
    unknown = _count_and_oldest(tx, Message.sent_at, visible, _UNCONFIRMED)
    setbacks = tx.db.execute(
        sa.select(_STATUS, Message.reason, sa.func.count())
        .where(visible, Message.failed_at > since)
        .group_by(_STATUS, Message.reason)
    ).all()
    recent = tx.db.execute(
        sa.select(_STATUS, sa.func.count()).where(visible, Message.sent_at > since).group_by(_STATUS)
    ).all()
    today = sa.select(SendingLedger.segments_today).filter_by(day=str(tx.study.calendar.day(tx.now)))
    return DeliveryHealth(
        holds=shown_holds(tx),
        workers=worker_health(tx),
        queued=_count_and_oldest(tx, Message.not_before, visible, _QUEUED)[0],
        due=due[0],
        oldest_due_at=due[1],
        unknown=unknown[0],
        oldest_unknown_at=unknown[1],
        sent=sum(n for status, n in recent if status not in PENDING),
        delivered=sum(n for status, n in recent if status == Status.DELIVERED),
        failed=by_reason(Status.FAILED),
        expired=by_reason(Status.EXPIRED),
        segments_today=None if blinded else tx.db.scalar(today) or 0,
        daily_cap=tx.settings.sms_daily_cap,
        inbound_checked_at=inbound_checked_at(tx),
    )


def oldest_unconfirmed_at(tx: Tx) -> datetime | None:
    return _count_and_oldest(tx, Message.sent_at, _UNCONFIRMED)[1]


def was_any_blocked(tx: Tx) -> bool:
    """Whether an operator's filter or the study's countries stopped a text in the last day."""
    return any(at > tx.now - _RECENT for at in tx.db.execute(_LATEST_BLOCKED).one() if at)


def count_lost(tx: Tx) -> int:
    """Counts the last day's failed and expired texts, except those to people who had opted out."""
    status = _unindexed(Message.status)
    failed = (status == Status.FAILED) & Message.reason.is_distinct_from(Failure.OPTED_OUT)
    lost = (Message.failed_at > tx.now - _RECENT, failed | (status == Status.EXPIRED))
    return tx.db.scalar(sa.select(sa.func.count()).where(*lost)) or 0


def count_sent(tx: Tx, *, at_most: int) -> int:
    """Counts the last day's texts as `DeliveryHealth.sent` does, but reads no more than it must."""
    is_recent = Message.sent_at > tx.now - _RECENT
    # Taken off afterwards, so that the long count reads only the index. A queued text has no time of sending.
    in_flight = sa.select(Message.sent_at).where(Message.status.in_((Status.SENDING, Status.UNKNOWN)))
    unconfirmed = sum(at > tx.now - _RECENT for at in tx.db.scalars(in_flight) if at)
    first = sa.select(Message.sent_at).where(is_recent).order_by(Message.sent_at).limit(at_most + unconfirmed)
    return max((tx.db.scalar(sa.select(sa.func.count()).select_from(first.subquery())) or 0) - unconfirmed, 0)


def flagged_numbers(tx: Tx, *, blinded: bool, participant_id: str | None = None) -> list[FlaggedNumber]:
    """Lists numbers that staff should check, latest first. A delivered text or a new
    number clears the flag.
    """
    later = aliased(Message)
    arrived_since = sa.exists().where(
        later.participant_id == Message.participant_id,
        later.id > Message.id,
        _unindexed(later.status) == Status.DELIVERED,
        _visible(later, blinded),
    )
    failures, latest = sa.func.count(), sa.func.max(Message.failed_at)
    query = (
        sa.select(Participant.id, Message.reason, failures, latest)
        .join(Participant, (Participant.id == Message.participant_id) & (Participant.phone == Message.phone))
        .where(
            Message.status.in_((Status.FAILED, Status.EXPIRED)),
            Message.reason.in_(
                (Failure.BAD_NUMBER, Failure.UNREACHABLE, Failure.UNFAMILIAR, OUTSIDE_COUNTRIES)
            ),
            Participant.withdrawn_at.is_(None),
            Message.participant_id == participant_id if participant_id else sa.true(),
            _visible(Message, blinded),
            ~arrived_since,
        )
        .group_by(Participant.id, Message.reason)
        .having((Message.reason != Failure.UNREACHABLE) | (failures >= _UNREACHABLE_IN_A_ROW))
        .order_by(latest.desc(), Participant.id)
    )
    flags: dict[str, FlaggedNumber] = {}
    for person, reason, count, at in tx.db.execute(query):
        assert reason and at
        flags.setdefault(person, FlaggedNumber(person, reason, count, at))
    return list(flags.values())
