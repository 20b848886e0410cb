"""Stores an incoming text, then handles it, so that a fault in the handling loses nothing.

A text is a keyword, an answer or a reaction only when all of it is understood. Any other text reaches the
inbox whole, whether or not it has a word that we know to be urgent.
"""

from datetime import timedelta

import sqlalchemy as sa

from app.access.audit import PARTICIPANT, SYSTEM
from app.db import PASSING_FAULTS, insert_new, random_id
from app.db.prepared import Prepared
from app.enrolment import signup
from app.enrolment.joining import send_current_links
from app.followup.text_questions import ReplyResult
from app.inbox.keywords import Intent, Reading, may_be_an_answer, read_keyword
from app.inbox.provider_blocks import is_blocked_by_provider
from app.inbox.quotes import dangers_in_own_words
from app.inbox.reactions import is_reaction
from app.inbox.replies import route_reply
from app.logs import describe, log
from app.messaging import outbox
from app.messaging.gateways.contract import Incoming
from app.messaging.models import Category, InboundText, Outcome, Remark
from app.messaging.provider_deletion import was_erased
from app.participants import choices
from app.participants.models import Participant, Stage
from app.participants.numbers import personal_number
from app.participants.people import lock_by_phone
from app.safety.urgent_texts import send_help_lines
from app.service import Service, Tx
from app.state import is_outdated
from app.text import clean_text, without_links

# Past this many texts in a day, the sender is a machine: stops and urgent texts are still acted on.
_MOST_IN_A_DAY = 40
_MOST_WAITING_FROM_A_STRANGER = 30
_BETWEEN_RECEIPTS = timedelta(hours=1)
_NOT_UNDERSTOOD = (Outcome.UNRECOGNISED, Outcome.FOREIGN)
_PENDING = (
    sa.select(InboundText.id)
    .filter_by(outcome=Outcome.PENDING)
    .order_by(InboundText.received_at, InboundText.written_at)
)
_SENDER = Prepared(sa.select(InboundText.sender).filter_by(id=sa.bindparam("text")))
_COUNT_SINCE = Prepared(
    sa.select(sa.func.count()).where(
        InboundText.participant_id == sa.bindparam("person"), InboundText.received_at > sa.bindparam("since")
    )
)
_LOCK = Prepared(sa.select(InboundText).filter_by(id=sa.bindparam("text")).with_for_update())


def receive(service: Service, incoming: Incoming) -> None:
    with service.write() as tx:
        if (text_id := store(tx, incoming)) is None:
            return
        # An answer that an outdated process left waiting must be read before the sender's next.
        sender = _SENDER.value(tx.db, text=text_id)
        earlier = tx.db.scalars(_PENDING.filter_by(sender=sender).where(InboundText.id != text_id)).all()
    for each in (*earlier, text_id):
        _handle_or_refer_to_staff(service, each)


def store(tx: Tx, incoming: Incoming) -> str | None:
    """Stores the text and returns its id, or None if it was stored before."""
    text_id, provider_id = random_id("t"), clean_text(incoming.provider_id)
    if was_erased(tx, provider_id):
        return None
    is_new = insert_new(
        tx.db,
        InboundText,
        id=text_id,
        provider_id=provider_id,
        sender=personal_number(incoming.sender, tx.study.protocol.countries) or clean_text(incoming.sender),
        body=without_links(clean_text(incoming.body)),
        pictures=incoming.pictures,
        opt_out=incoming.opt_out,
        received_at=tx.now,
    )
    # On PostgreSQL the insert may have waited for an erasure, which then gave up this id.
    if is_new and was_erased(tx, provider_id):
        tx.db.execute(sa.delete(InboundText).filter_by(id=text_id))
        return None
    return text_id if is_new else None


def handle_pending(service: Service) -> int:
    """Handles the texts that were stored, but left unhandled by a fault or an outdated process."""
    with service.read() as tx:
        pending = tx.db.scalars(_PENDING).all()
        if is_outdated(tx.db, tx.study):
            log.error("study files are outdated; restart this process", texts_waiting=len(pending))
    for text_id in pending:
        _handle_or_refer_to_staff(service, text_id)
    return len(pending)


def _handle_or_refer_to_staff(service: Service, text_id: str) -> None:
    try:
        with service.write() as tx:
            handle(tx, text_id)
    except PASSING_FAULTS as error:
        log.warning("incoming text left for the worker", text=text_id, **describe(error))
    except Exception as error:
        log.error("incoming text passed to staff after a fault", text=text_id, **describe(error))
        with service.write() as tx:
            text, person = _lock(tx, text_id)
            text.outcome, text.needs_staff, text.remark = Outcome.UNRECOGNISED, True, Remark.FAULT
            if dangers := tx.study.urgent_phrases.dangers_in(text.body):
                text.urgent = True
                send_help_lines(tx, text, person, dangers, goodbye=False)


def _lock(tx: Tx, text_id: str) -> tuple[InboundText, Participant | None]:
    person = lock_by_phone(tx, _SENDER.value(tx.db, text=text_id) or "")
    [text] = _LOCK.column(tx.db, text=text_id)
    if person:
        text.participant_id = person.id
    return text, person


def read(tx: Tx, text: InboundText) -> Reading:
    reading = read_keyword(text.body, tx.study.keywords, tx.study.protocol.enrolment.codes)
    if text.opt_out and reading.intent is not Intent.STOP:
        return Reading(Intent.STOP, says_more=len(text.body.split()) > 1)
    return reading


def handle(tx: Tx, text_id: str, *, is_overtaken: bool = False) -> None:
    """A text `is_overtaken` if it came so late that the person has said something newer."""
    text, person = _lock(tx, text_id)
    if text.outcome != Outcome.PENDING:
        return
    sender = text.sender or ""
    if not (text.pictures or text.opt_out) and is_reaction(tx, text.body, sender, person):
        # It quotes one of our texts, which could show staff the person's allocation.
        text.outcome, text.body = Outcome.REACTION, ""
        return
    reading, dangers = read(tx, text), dangers_in_own_words(tx, text.body)
    text.urgent = bool(dangers)
    can_reply = personal_number(sender, tx.study.protocol.countries) is not None
    is_stop = can_reply and not is_overtaken and reading.intent is Intent.STOP
    # After its own stop words the provider says goodbye, and would refuse ours.
    goodbye = bool(is_stop and person and not (person.stopped_at or text.opt_out))
    has_replied = can_reply and text.urgent and send_help_lines(tx, text, person, dangers, goodbye=goodbye)
    if not can_reply:
        text.outcome = Outcome.FOREIGN
    elif is_overtaken:
        text.outcome = Outcome.OVERTAKEN
        text.needs_staff = may_be_an_answer(reading.intent, person)
    elif is_stop:
        text.outcome = Outcome.STOP
        if person:
            if goodbye and not has_replied:
                outbox.send_message(tx, person, "stopped", Category.FAREWELL)
            choices.stop(tx, person, by=PARTICIPANT)
            text.needs_staff = person.is_held  # the stop may be a stranger's
    elif text.urgent:
        text.outcome = Outcome.UNRECOGNISED
    elif person:
        text.outcome = _from_participant(tx, person, text, reading)
    else:
        text.outcome = _from_stranger(tx, sender, text, reading)
    if text.urgent or text.pictures or reading.says_more or text.outcome in _NOT_UNDERSTOOD:
        text.needs_staff = True
    if text.needs_staff and not (text.participant_id or text.urgent) and _fills_the_inbox(tx, text):
        text.done_at, text.done_by, text.remark = tx.now, SYSTEM, Remark.TOO_MANY


def _from_stranger(tx: Tx, sender: str, text: InboundText, reading: Reading) -> Outcome:
    if reading.code and reading.intent is not Intent.PAUSE:
        _note_if_blocked(tx, text, None)
        person = signup.sign_up(tx, sender, reading.code)
        text.participant_id = person.id if person else None
        return Outcome.SIGN_UP
    # One reply of each kind, however long an auto-reply keeps answering.
    has_picture = text.pictures and "picture" in tx.study.messages
    outbox.send_message(tx, sender, "picture" if has_picture else "hint", once="")
    return Outcome.UNRECOGNISED


def _from_participant(tx: Tx, person: Participant, text: InboundText, reading: Reading) -> Outcome:
    if person.has_left or person.is_held or _is_flooding(tx, person):
        return Outcome.UNRECOGNISED
    if text.pictures:
        _send_receipt(tx, person, "picture" if "picture" in tx.study.messages else "passed_to_staff")
        return Outcome.UNRECOGNISED
    intent = reading.intent
    if intent is Intent.PAUSE:
        choices.pause(tx, person, by=PARTICIPANT)
        outbox.send_message(tx, person, "paused")
        return Outcome.PAUSE
    if intent is Intent.START or (intent is Intent.START_IF_STOPPED and person.stopped_at):
        _note_if_blocked(tx, text, person)
        was_held = person.stopped_at or person.paused_at
        choices.resume(tx, person, by=PARTICIPANT)
        if was_held and person.stage == Stage.RANDOMISED:
            outbox.send_message(tx, person, "resumed")
        else:
            send_current_links(tx, person)
        return Outcome.START
    if intent is Intent.CODE:
        if person.stopped_at:
            _note_if_blocked(tx, text, person)
            choices.resume(tx, person, by=PARTICIPANT)
        send_current_links(tx, person)
        return Outcome.SIGN_UP
    result = route_reply(tx, person, text)
    if result is ReplyResult.WAITS:
        return Outcome.PENDING
    if result is ReplyResult.NOT_AN_ANSWER:
        _send_receipt(tx, person, "passed_to_staff")
    elif result is ReplyResult.TOO_EARLY:
        text.remark = Remark.QUESTION_NOT_SENT
    return Outcome.ANSWER if result is ReplyResult.UNDERSTOOD else Outcome.UNRECOGNISED


def _send_receipt(tx: Tx, person: Participant, kind: str) -> None:
    """It names the help lines, so it is repeated as often as an auto-reply safely allows."""
    if not any(tx.now - sent.created_at < _BETWEEN_RECEIPTS for sent in outbox.texts_on(tx, person, kind)):
        outbox.send_message(tx, person, kind, topic=kind)


def _note_if_blocked(tx: Tx, text: InboundText, person: Participant | None) -> None:
    if is_blocked_by_provider(tx, text, person):
        text.needs_staff, text.remark = True, Remark.MUST_TEXT_START


def _is_flooding(tx: Tx, person: Participant) -> bool:
    return bool(
        _COUNT_SINCE.value(tx.db, person=person.id, since=tx.now - timedelta(days=1)) > _MOST_IN_A_DAY
    )


def _fills_the_inbox(tx: Tx, text: InboundText) -> bool:
    waiting = sa.select(sa.func.count()).where(
        InboundText.sender == text.sender, InboundText.needs_staff, InboundText.done_at.is_(None)
    )
    return (tx.db.scalar(waiting) or 0) > _MOST_WAITING_FROM_A_STRANGER
