"""Texts are stored in the transaction that causes them, and sent later by a worker."""

import secrets
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Required, TypedDict, Unpack

import sqlalchemy as sa

from app.clock import real_now
from app.db import insert_missing, rows_with
from app.db.prepared import Prepared
from app.link_purpose import Purpose
from app.messaging.models import (
    HANDED_OVER,
    PENDING,
    PRIORITY,
    Category,
    InboundText,
    Message,
    Status,
)
from app.participants.models import Participant
from app.service import Tx
from app.text import LINK_SLOT

RESTORED = "restored"  # the reason on a text that was suppressed after a restore
_PROVIDER_ROUNDING = timedelta(seconds=1)  # its list gives whole seconds
_CLOCKS_DIFFER = timedelta(seconds=10)  # ours and the provider's
_REPLY_LIFETIME = timedelta(days=2)
_ON_TOPIC = (Message.participant_id == sa.bindparam("person"), Message.topic == sa.bindparam("about"))
# A sent text comes back to the queue if the provider reports that it dropped it.
_CANCEL = Prepared(
    sa.update(Message).where(*_ON_TOPIC, Message.status.in_((*PENDING, Status.SENT))).values(called_off=True)
)


class About(TypedDict, total=False):
    kind: Required[str]
    category: Required[Category]
    once: str | None  # A recipient gets at most one text of a kind with the same `once`.
    expires_at: datetime | None
    topic: str
    component: str | None
    link: Purpose | None  # With a link, the body holds LINK_SLOT.
    wave: str


def enqueue(tx: Tx, to: Participant | str, body: str, **about: Unpack[About]) -> bool:
    """Queues a text to a person, or to a stranger's number. False if it was queued before."""
    return enqueue_all(tx, [(to, body, about)]) == 1


def enqueue_all(tx: Tx, texts: Iterable[tuple[Participant | str, str, About]]) -> int:
    """Queues many texts in one statement, and counts those that were not queued before."""
    return insert_missing(tx.db, Message, [_row(tx, *text) for text in texts])


def _row(tx: Tx, to: Participant | str, body: str, about: About) -> dict[str, object]:
    reference, once = secrets.token_hex(12), about.get("once")
    person = to if isinstance(to, Participant) else None
    return {
        "reference": reference,
        "key": f"{person.id if person else to}/{about['kind']}/{reference if once is None else once}",
        "participant_id": person.id if person else None,
        "phone": None if person else to,
        "category": about["category"],
        "kind": about["kind"],
        "component": about.get("component"),
        "topic": about.get("topic", ""),
        "body": body,
        "link_purpose": about.get("link"),
        "link_wave": about.get("wave", ""),
        "priority": PRIORITY[about["category"]],
        "created_at": tx.now,
        "not_before": tx.now,
        "expires_at": about.get("expires_at") or tx.now + _REPLY_LIFETIME,
    }


def send_message(
    tx: Tx,
    to: Participant | str,
    kind: str,
    category: Category = Category.REPLY,
    *,
    once: str | None = None,
    expires_at: datetime | None = None,
    topic: str = "",
    link: Purpose | None = None,
    wave: str = "",
    values: dict[str, object] | None = None,
) -> bool:
    """Queues one of the study's own messages, in the recipient's language."""
    language = tx.study.language(to.language if isinstance(to, Participant) else None)
    body = tx.study.message(kind, language, link=LINK_SLOT, **(values or {}))
    return enqueue(
        tx,
        to,
        body,
        kind=kind,
        category=category,
        once=once,
        expires_at=expires_at,
        topic=topic,
        link=link,
        wave=wave,
    )


def cancel(tx: Tx, person: Participant, topic: str) -> None:
    """Cancels the person's texts on a topic. One that a worker is already sending is not tried again."""
    _CANCEL.run(tx.db, {"person": person.id, "about": topic})


def texts_on(tx: Tx, person: Participant, topic: str) -> list[Message]:
    return rows_with(tx.db, Message, "id", participant_id=person.id, topic=topic)


def was_sent_by(text: Message, *, by: datetime) -> bool:
    """Returns whether the person can have read the text by the given real time."""
    if text.reason == RESTORED:  # sent by the service that ran before a restore
        return True
    return text.status in HANDED_OVER and (text.claimed_at or by) <= by + _PROVIDER_ROUNDING


def when_written(tx: Tx, reply: InboundText) -> datetime:
    """In the trial's time. After a restore or an outage, that can be days before the reply is read."""
    if not reply.came_late:
        return reply.received_at
    return tx.now - max(real_now() - reply.written_at, timedelta())


def came_before(tx: Tx, text: Message, reply: InboundText) -> bool:
    """Whether the person can have read the text when they wrote. A restored one left when it was due."""
    if text.reason == RESTORED:
        return text.created_at <= when_written(tx, reply) + _CLOCKS_DIFFER
    return was_sent_by(text, by=reply.written_at)


def count_sent(tx: Tx, person: Participant, topic: str) -> int:
    return sum(text.status in HANDED_OVER for text in texts_on(tx, person, topic))


def cancel_unconfirmed(tx: Tx) -> None:
    """These texts are still looked up at the provider, but never sent again."""
    unconfirmed = Message.status.in_((Status.SENDING, Status.UNKNOWN))
    tx.db.execute(sa.update(Message).where(unconfirmed).values(called_off=True))


def assign_texts(tx: Tx, phone: str | None, person: Participant) -> None:
    """Ties to the person those texts to and from the number that belong to no participant."""
    for model, number in ((Message, Message.phone), (InboundText, InboundText.sender)):
        unowned = sa.update(model).where(model.participant_id.is_(None), number == phone)
        tx.db.execute(unowned.values(participant_id=person.id))


def backdate(tx: Tx, text: InboundText, *, after_id: int, to: datetime) -> None:
    """Changes the date of the replies to this text's sender that were queued after the given id."""
    to_sender = (
        Message.participant_id == text.participant_id if text.participant_id else Message.phone == text.sender
    )
    replies = sa.update(Message).where(Message.id > after_id, Message.status == Status.QUEUED, to_sender)
    tx.db.execute(replies.values(created_at=to))


def suppress_due(tx: Tx, until: datetime) -> int:
    """After a restore, suppresses the texts that the old service may have sent, and counts them."""
    return _suppress_restored(tx, Message.not_before <= until)


def suppress_old_replies(tx: Tx, held_since: datetime) -> None:
    """The old service has answered what was written before the restore. A late reply bears that date."""
    # A sign-up that the backup lacks has a dead link, so the new one is no repeat.
    signed_up_anew = sa.exists().where(
        Participant.id == Message.participant_id,
        Participant.signed_up_at >= held_since,
        Message.link_purpose == Purpose.JOIN,
    )
    _suppress_restored(
        tx,
        Message.category.in_((Category.REPLY, Category.FAREWELL)),
        Message.created_at < held_since,
        ~signed_up_anew,
    )


def suppress_replies_after(tx: Tx, person: Participant, message_id: int) -> None:
    tx.db.flush()
    _suppress_restored(
        tx, Message.participant_id == person.id, Message.category == Category.REPLY, Message.id > message_id
    )


def _suppress_restored(tx: Tx, *conditions: sa.ColumnElement[bool]) -> int:
    """Each text counts as tried, so that a reply to a question among them is still understood."""
    suppressed = (
        sa.update(Message)
        .where(Message.status == Status.QUEUED, *conditions)
        .values(status=Status.SUPPRESSED, reason=RESTORED, attempts=Message.attempts + 1)
        .returning(Message.id)
        .execution_options(synchronize_session=False)
    )
    return len(tx.db.scalars(suppressed).all())
