"""What staff do with an inbox entry: acknowledge it, reply to it, mark it as done or reopen it."""

from collections.abc import Collection
from datetime import datetime, timedelta

import sqlalchemy as sa

from app.access import audit
from app.access.actions import Action
from app.access.roles import Actor
from app.errors import Conflict, Invalid
from app.inbox.conversations import (
    WAITING,
    find_text,
    from_same_sender,
    person_behind,
    person_to_answer,
    why_no_reply,
    wrote_urgently,
)
from app.messaging import outbox
from app.messaging.models import REPLY_IS_DIRECT, STAFF_REPLY, Category, InboundText, Source
from app.messaging.written_texts import fingerprint, written_text
from app.participants.models import Participant
from app.participants.people import lock_person
from app.participants.staff_text import staff_text
from app.service import Tx


def _lock_sender(tx: Tx, text_id: str) -> tuple[InboundText, Participant | None]:
    text = find_text(tx, text_id)
    if person := person_behind(tx, text):
        lock_person(tx, person.id)
    tx.db.refresh(text, with_for_update=True)
    return text, person


def _seen_and_waiting(tx: Tx, text_id: str, seen: Collection[str]) -> list[InboundText]:
    """Returns only the texts that were on the page, since one that came later has not been read."""
    text, _ = _lock_sender(tx, text_id)
    waiting = tx.db.scalars(sa.select(InboundText).where(from_same_sender(text), WAITING))
    return [one for one in waiting if one.id in seen]


def acknowledge(tx: Tx, actor: Actor, text_id: str, seen: Collection[str]) -> None:
    """Ends the alerts. The entry stays first in the inbox until what was done is recorded."""
    for one in _seen_and_waiting(tx, text_id, seen):
        if one.urgent and one.acknowledged_at is None:
            one.acknowledged_at, one.acknowledged_by = tx.now, actor.name
            audit.record(tx, actor.name, Action.URGENT_TEXT_ACKNOWLEDGED, one.participant_id)


def mark_done(tx: Tx, actor: Actor, text_id: str, seen: Collection[str], action_taken: str = "") -> bool:
    """Marks the texts as done. Returns whether that closed an urgent case, which needs `action_taken`."""
    texts = _seen_and_waiting(tx, text_id, seen)
    is_urgent = any(one.urgent for one in texts)
    causes: dict[str, str] = {}
    needed = "Say what was done, also if the text turned out not to be urgent." if is_urgent else None
    action_taken = staff_text(action_taken, "action_taken", causes, if_empty=needed)
    if causes:
        raise Invalid(causes)
    acknowledge(tx, actor, text_id, seen)
    for one in texts:
        if one.urgent:
            one.action_taken = "\n".join(filter(None, (one.action_taken, action_taken)))
        # A wrong-number entry stays open until the number is resolved, which ends its hold.
        if one.source != Source.WRONG_NUMBER:
            one.done_at, one.done_by = tx.now, actor.name
            audit.record(tx, actor.name, Action.TEXT_MARKED_DONE, one.participant_id)
    return is_urgent


def reopen(tx: Tx, actor: Actor, text_id: str) -> None:
    text, _ = _lock_sender(tx, text_id)
    if text.done_at and text.source != Source.WRONG_NUMBER:
        text.done_at = text.done_by = None
        audit.record(tx, actor.name, Action.TEXT_REOPENED, text.participant_id)


def reply(tx: Tx, actor: Actor, text_id: str, written: str, seen: Collection[str]) -> datetime:
    """Queues the reply, and says when it will go. The texts seen are done, or if urgent acknowledged."""
    text, _ = _lock_sender(tx, text_id)
    person = person_to_answer(tx, text)
    if cause := why_no_reply(tx, text, person):
        raise Conflict(cause)
    causes: dict[str, str] = {}
    body = written_text(
        written, "reply", causes, if_empty="write a reply, or mark the text as done without one"
    )
    if causes:
        raise Invalid(causes)
    if text.id in seen and text.done_by not in (None, actor.name):
        raise Conflict(
            f"{text.done_by} has just dealt with this. Send your reply again if it is still needed."
        )
    last_received = tx.db.scalar(
        sa.select(sa.func.max(InboundText.received_at)).where(from_same_sender(text))
    )
    is_urgent = wrote_urgently(tx, text, person)
    is_direct = is_urgent or tx.now - (last_received or text.received_at) < REPLY_IS_DIRECT
    goes_at = tx.now if is_direct else tx.study.calendar.next_open(tx.study.protocol.texting.hours, tx.now)
    if outbox.enqueue(
        tx,
        person or text.sender or "",
        body,
        kind=STAFF_REPLY,
        topic=STAFF_REPLY,
        category=Category.SAFETY if is_urgent else Category.REPLY if is_direct else Category.STUDY,
        expires_at=goes_at + timedelta(days=2),
        once=fingerprint(tx, text.id, body),
    ):
        audit.record(tx, actor.name, Action.TEXT_ANSWERED, person.id if person else None)
    is_open_case = any(one.urgent for one in _seen_and_waiting(tx, text.id, seen))
    (acknowledge if is_open_case else mark_done)(tx, actor, text.id, seen)
    return goes_at
