"""Runs each wave's reminder sequence: an invitation, reminders, then questions by text or a call."""

from datetime import date, datetime, timedelta

from dateutil.relativedelta import relativedelta

from app.db import insert_rows
from app.followup import calls, text_questions
from app.followup.answering import STEP, contact_topic, takes_answers
from app.followup.models import FollowUp
from app.link_purpose import Purpose
from app.messaging import outbox
from app.messaging.models import PENDING, Category
from app.participants.models import Participant
from app.participants.personal_dates import date_of, day_zero
from app.schedule import tasks
from app.schedule.tasks import Handler, Task
from app.service import Tx
from app.study.protocol import Wave

# Two steps of a reminder sequence are never closer than this, even if the first was delayed.
_LEAST_GAP = timedelta(hours=20)


def plan_follow_ups(tx: Tx, person: Participant) -> None:
    for wave in tx.study.protocol.waves:
        opens_at, closes_at = _window(tx, person, wave)
        window = {"opens_at": opens_at, "closes_at": closes_at}
        insert_rows(tx.db, FollowUp, [{"participant_id": person.id, "wave": wave.id, **window}])
        tasks.plan(tx, person, STEP, opens_at, about=wave.id)


def replan_waves(tx: Tx, person: Participant) -> None:
    """Moves the waves that are timed from a personal date. One that has opened stays where it is."""
    for wave in tx.study.protocol.waves:
        follow_up = tx.db.get(FollowUp, (person.id, wave.id)) if wave.from_date else None
        if follow_up and follow_up.opens_at > tx.now:
            follow_up.opens_at, follow_up.closes_at = _window(tx, person, wave)
            tasks.drop(tx, person, STEP, about=wave.id)
            tasks.plan(tx, person, STEP, follow_up.opens_at, about=wave.id)


def _window(tx: Tx, person: Participant, wave: Wave) -> tuple[datetime, datetime]:
    start = date_of(tx, person, wave.from_date) if wave.from_date else day_zero(tx, person)
    assert start is not None  # the study's check requires a default
    first_day, invited_on = (
        start + relativedelta(months=wave.after.months, days=wave.after.days),
        wave.steps[0].day,
    )
    # A date that puts the opening in the past must not shorten the window.
    while wave.from_date and _on_day(tx, wave, first_day, invited_on) <= tx.now:
        first_day += timedelta(days=1)
    return _on_day(tx, wave, first_day, invited_on), _on_day(tx, wave, first_day, wave.closes_on_day)


def send_link(tx: Tx, person: Participant, follow_up: FollowUp) -> None:
    """Sends the link at the person's request. It replaces their invitation if that is still to come."""
    wave = tx.study.protocol.wave(follow_up.wave)
    is_invitation = follow_up.last_step is None and wave.steps[0].action == "invite"
    _send_link(tx, person, follow_up, Category.REPLY, 0 if is_invitation else None)
    if is_invitation:
        tasks.drop(tx, person, STEP, about=wave.id)
        _move_past(tx, person, follow_up, 0)


def _send_link(
    tx: Tx, person: Participant, follow_up: FollowUp, category: Category, step: int | None
) -> None:
    wave = tx.study.protocol.wave(follow_up.wave)
    outbox.send_message(
        tx,
        person,
        "reminder" if step else "invitation",
        category,
        once=None if step is None else f"{wave.id}/{step}",
        expires_at=follow_up.closes_at,
        topic="" if step is None else contact_topic(wave.id),
        link=Purpose.FOLLOW_UP,
        wave=wave.id,
        values={"wave": tx.study.fill(wave.title, person.language)},
    )


def _on_day(tx: Tx, wave: Wave, first_day: date, day: int) -> datetime:
    return tx.study.calendar.at(first_day + timedelta(days=day), wave.time)


def _take_step(tx: Tx, person: Participant, task: Task) -> None:
    follow_up = tx.db.get_one(FollowUp, (person.id, task.about))
    if not takes_answers(tx, follow_up) or tx.now >= follow_up.closes_at:
        return
    calendar, wave = tx.study.calendar, tx.study.protocol.wave(follow_up.wave)
    today = calendar.day(tx.now)
    if (opening := calendar.next_open(tx.study.protocol.texting.hours, tx.now)) > tx.now:
        tasks.plan(tx, person, STEP, opening, about=wave.id)
        return
    first_day = calendar.day(follow_up.opens_at) - timedelta(days=wave.steps[0].day)
    # A missed invitation is still sent. Otherwise only the latest step that is due matters.
    step = 0
    if follow_up.last_step is not None:
        due = [n for n, later in enumerate(wave.steps) if _on_day(tx, wave, first_day, later.day) <= tx.now]
        if (step := max([follow_up.last_step + 1, *due])) >= len(wave.steps):
            return
    action = wave.steps[step].action
    # A stop pauses the reminder sequence, or someone who resumed would never be invited.
    if action != "call" and (not person.is_reachable or _just_texted(tx, person, wave)):
        tasks.plan(tx, person, STEP, _on_day(tx, wave, today, 1), about=wave.id)
        return
    if action in ("invite", "remind"):
        _send_link(tx, person, follow_up, Category.STUDY, step)
    elif follow_up.primary_at is None:
        (calls.queue_call if action == "call" else text_questions.begin)(tx, person, follow_up)
    _move_past(tx, person, follow_up, step)


def _move_past(tx: Tx, person: Participant, follow_up: FollowUp, step: int) -> None:
    wave, today = tx.study.protocol.wave(follow_up.wave), tx.study.calendar.day(tx.now)
    follow_up.last_step = step
    if step + 1 < len(wave.steps):
        # Counted from today, so that a late step keeps its distance to the next.
        gap = wave.steps[step + 1].day - wave.steps[step].day
        tasks.plan(tx, person, STEP, _on_day(tx, wave, today, gap), about=wave.id)


def _just_texted(tx: Tx, person: Participant, wave: Wave) -> bool:
    return any(
        text.status in PENDING or (text.sent_at is not None and tx.now - text.sent_at < _LEAST_GAP)
        for text in outbox.texts_on(tx, person, contact_topic(wave.id))
    )


HANDLERS: dict[str, Handler] = {STEP: _take_step}
