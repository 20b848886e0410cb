"""Answers other packages' questions about outgoing texts."""

from collections.abc import Collection, Sequence
from datetime import datetime

import sqlalchemy as sa

from app.db.prepared import Prepared
from app.messaging.gateways.contract import Failure
from app.messaging.models import (
    GROUP_TEXT,
    HANDED_OVER,
    STAFF_REPLY,
    STAFF_TEXT,
    UNBLINDING_CATEGORIES,
    Message,
    Status,
)
from app.participants.models import Participant
from app.service import Tx

_REPEATED_REFUSALS = 3
NEXT_QUEUED_AT = sa.select(sa.func.min(Message.not_before)).filter_by(status=Status.QUEUED)

_LATEST_KIND = Prepared(
    sa.select(Message.kind)
    .where(
        Message.participant_id == sa.bindparam("person"),
        Message.status.in_(HANDED_OVER),
        Message.category.not_in(UNBLINDING_CATEGORIES),
        Message.component.is_(None),
    )
    .order_by(Message.sent_at.desc(), Message.id.desc())
    .limit(1)
)


def _addressed_to(person: Participant | None, phone: str) -> sa.ColumnElement[bool]:
    """A text from before the sign-up is tied to the person only by the number."""
    to_number = Message.participant_id.is_(None) & (Message.phone == phone)
    return to_number | (Message.participant_id == person.id) if person else to_number


def _oldest_first(tx: Tx, *conditions: sa.ColumnElement[bool]) -> Sequence[Message]:
    return tx.db.scalars(sa.select(Message).where(*conditions).order_by(Message.id)).all()


def on_topics(
    tx: Tx, person: Participant | None, phone: str, topics: Collection[str], *, since: datetime
) -> Sequence[Message]:
    return _oldest_first(
        tx, _addressed_to(person, phone), Message.topic.in_(topics), Message.created_at >= since
    )


def for_blinded_staff(tx: Tx, person: Participant, kinds: Collection[str]) -> Sequence[Message]:
    """Returns the person's texts of these kinds, except any that depend on their allocation."""
    same_for_all = Message.category.not_in(UNBLINDING_CATEGORIES) & Message.component.is_(None)
    return _oldest_first(tx, Message.participant_id == person.id, Message.kind.in_(kinds), same_for_all)


def did_staff_write_last(tx: Tx, person: Participant) -> bool:
    """Whether staff wrote the latest text that the person got. Intervention texts do not count."""
    return _LATEST_KIND.value(tx.db, person=person.id) in (STAFF_TEXT, GROUP_TEXT, STAFF_REPLY)


def sent_to_number(tx: Tx, phone: str) -> Sequence[Message]:
    return _oldest_first(tx, Message.phone == phone, Message.status.in_((Status.SENT, Status.DELIVERED)))


def latest_bodies(tx: Tx, person: Participant | None, phone: str, limit: int) -> Sequence[str]:
    """Returns the wording of the latest texts that we have tried to send to this recipient."""
    tried = sa.select(Message.body).where(_addressed_to(person, phone), Message.attempts > 0)
    return tx.db.scalars(tried.order_by(Message.id.desc()).limit(limit)).all()


def intervention_bodies(tx: Tx, participant_id: str) -> Sequence[str]:
    bodies = sa.select(Message.body).filter_by(participant_id=participant_id).distinct()
    return tx.db.scalars(bodies.where(Message.category.in_(UNBLINDING_CATEGORIES))).all()


def was_refused_as_opted_out(tx: Tx, person: Participant) -> bool:
    """Only refusals since the person signed up, or last resumed contact, count."""
    refused = sa.select(Message.id).filter_by(participant_id=person.id, reason=Failure.OPTED_OUT)
    since = person.resumed_at or person.signed_up_at
    return tx.db.scalar(refused.where(Message.failed_at > since).limit(1)) is not None


def is_any_queued_text_refused(tx: Tx) -> bool:
    refused = sa.select(Message.id).where(
        Message.status == Status.QUEUED,
        Message.reason.in_((Failure.SUSPECTED_FRAUD, Failure.UNFAMILIAR)),
        (Message.reason == Failure.SUSPECTED_FRAUD) | (Message.attempts >= _REPEATED_REFUSALS),
    )
    # In this order the index of setbacks is read, and not the whole queue.
    return tx.db.scalar(refused.order_by(Message.reason, Message.failed_at).limit(1)) is not None


def next_future_text_at(tx: Tx) -> datetime | None:
    return tx.db.scalar(NEXT_QUEUED_AT.where(Message.not_before > tx.now))


def latest_id(tx: Tx) -> int:
    return tx.db.scalar(sa.select(sa.func.max(Message.id))) or 0
