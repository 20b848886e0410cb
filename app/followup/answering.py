"""Decides when a wave takes answers, and saves answers from any mode."""

from datetime import datetime, timedelta

from app.access import audit
from app.access.actions import Action
from app.db import row_with, rows_with
from app.followup.models import Call, CallStatus, FollowUp
from app.messaging import outbox
from app.participants.models import Participant
from app.questionnaires.models import Mode
from app.questionnaires.sheets import Sheet
from app.safety.answer_rules import flag_answers
from app.schedule import tasks
from app.service import Tx
from app.study.rules import Values

STEP = "follow-up step"


def contact_topic(wave: str) -> str:
    """Returns the topic of the texts that count as attempts to reach the person."""
    return f"wave/{wave}"


def dialogue_topic(wave: str) -> str:
    return f"wave/{wave}/dialogue"


def open_until(tx: Tx, follow_up: FollowUp) -> datetime:
    if follow_up.first_answer_at is None:
        return follow_up.closes_at
    calendar, grace = tx.study.calendar, tx.study.protocol.wave(follow_up.wave).grace_days
    closes = calendar.local(follow_up.closes_at)
    return calendar.at(closes.date() + timedelta(days=grace), closes.time())


def takes_answers(tx: Tx, follow_up: FollowUp, own_page: Sheet | None = None) -> bool:
    """The person's own page also takes the questions for their arm, without which a wave is complete."""
    unfinished = follow_up.completed_at is None or (own_page is not None and own_page.has_more_for_the_arm)
    in_window = follow_up.opens_at <= tx.now < open_until(tx, follow_up)
    return in_window and unfinished and not tx.is_frozen


def awaiting_answers(tx: Tx, person: Participant) -> list[FollowUp]:
    return [follow_up for follow_up in follow_ups_of(tx, person).values() if takes_answers(tx, follow_up)]


def save_answers(
    tx: Tx, person: Participant, follow_up: FollowUp, sheet: Sheet, values: Values, mode: Mode
) -> None:
    """Saves the answers, flags worrying ones, and cancels reminders and calls that are no longer needed."""
    wave = tx.study.protocol.wave(follow_up.wave)
    call = row_with(tx.db, Call, participant_id=person.id, wave=wave.id)
    contacts = None
    if sheet.response is None:
        contacts = outbox.count_sent(tx, person, contact_topic(wave.id)) + (call.attempts if call else 0)
    sheet.save(values, mode=mode, language=person.language, contacts=contacts)
    flag_answers(tx, person, sheet, values)
    if sheet.response is None:
        return
    follow_up.first_answer_at = follow_up.first_answer_at or tx.now
    if follow_up.primary_at is None and not sheet.unanswered(wave.primary_items):
        follow_up.primary_at, follow_up.primary_mode, follow_up.asking = tx.now, mode, None
        outbox.cancel(tx, person, dialogue_topic(wave.id))
        if call and call.status == CallStatus.OPEN:
            call.status = CallStatus.ANSWERED_ELSEWHERE
    if follow_up.completed_at is None and sheet.is_complete:
        follow_up.completed_at = tx.now
        tasks.drop(tx, person, STEP, about=wave.id)
        outbox.cancel(tx, person, contact_topic(wave.id))
        audit.record(tx, audit.PARTICIPANT, Action.FOLLOW_UP_COMPLETED, person.id, wave=wave.id, mode=mode)


def follow_ups_of(tx: Tx, person: Participant) -> dict[str, FollowUp]:
    return {each.wave: each for each in rows_with(tx.db, FollowUp, "opens_at", participant_id=person.id)}
