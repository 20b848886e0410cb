"""Simulates whether, when and how people answer a follow-up, the callers, and the staff's own forms."""

from datetime import date, datetime, timedelta
from functools import partial
from random import Random

from app.coordination.staff_forms import save_entries, staff_sheet
from app.db import row_with
from app.followup import calls
from app.followup.answering import save_answers, takes_answers
from app.followup.models import Call, CallResult, CallStatus, FollowUp
from app.participants.models import Participant
from app.participants.people import lock_person
from app.questionnaires.forms import Form
from app.questionnaires.models import Mode
from app.questionnaires.sheets import Sheet
from app.service import Tx
from app.simulation.cohort import STAFF, Member
from app.study.protocol import Wave
from app.study.rules import Value, Values

_PULL = {"invite": 5.0, "remind": 1.3, "ask_by_text": 1.8, "call": 2.0}  # how many of those who answer
_BREAK_OFF = 0.04
_LINE_DROPS = 0.05
# No wrong number and no death, since only a coordinator could deal with them.
UNANSWERED = {
    CallResult.NO_ANSWER: 55,
    CallResult.VOICEMAIL: 22,
    CallResult.BUSY: 8,
    CallResult.SOMEONE_ELSE: 3,
    CallResult.DECLINED: 12,
}


def first_pages(form: Form, answers: Values, chance: Random) -> dict[str, Value | None]:
    """What somebody has saved who leaves before the last page."""
    pages = list(form.pages.values())
    return {name: answers[name] for page in pages[: chance.randrange(len(pages))] for name in page}


def plan_answers(tx: Tx, member: Member, person: Participant) -> None:
    cohort, calendar = member.cohort, tx.study.calendar
    for wave in tx.study.protocol.waves:
        if not wave.from_date:
            _plan_wave(tx, member, wave, calendar.day_after(tx.now, wave.after))
    await_dated_waves(member, tx)
    for form in tx.study.protocol.staff_form_ids:
        chance, days = member.chance(form), cohort.scenario.days_to(tx.study, form)
        if chance.random() >= cohort.scenario.attrition_at(tx.study, form):
            at = cohort.some_time(calendar.day(tx.now) + timedelta(days=days), chance, after=tx.now)
            cohort.plan(at, partial(_enter_staff_form, member, form))


def await_dated_waves(member: Member, tx: Tx) -> None:
    """A wave that counts from a personal date can move until it opens, so its answers are planned then."""
    for wave in tx.study.protocol.waves:
        is_awaited = wave.from_date and wave.id not in member.opened_waves
        if not is_awaited or (follow_up := tx.db.get(FollowUp, (member.id, wave.id))) is None:
            continue
        if follow_up.opens_at > tx.now:
            member.cohort.plan(follow_up.opens_at, partial(await_dated_waves, member))
        else:
            member.opened_waves.add(wave.id)
            invited_on = tx.study.calendar.day(follow_up.opens_at)
            _plan_wave(tx, member, wave, invited_on - timedelta(days=wave.steps[0].day))


def _enter_staff_form(member: Member, form: str, tx: Tx) -> None:
    if not (person := lock_person(tx, member.id)).has_left:
        sheet = staff_sheet(tx, person, form)
        new = {name: v for name, v in member.answers(tx, person, sheet).items() if name not in sheet.answers}
        save_entries(tx, person, sheet, new, by=STAFF.name)


def _plan_wave(tx: Tx, member: Member, wave: Wave, first_day: date) -> None:
    cohort, chance = member.cohort, member.chance(wave.id)
    # Either draw is uniform, so the share is as stated, and much the same people are lost each time.
    luck = member.keenness if chance.random() < 0.65 else chance.random()
    step = chance.choices(wave.steps, [_PULL[step.action] for step in wave.steps])[0]
    way = step.action if luck >= cohort.scenario.attrition_at(tx.study, wave.id) else None
    breaks_off = chance.random() < _BREAK_OFF
    if way and way != "call":
        asked = first_day + timedelta(days=step.day)
        day = asked + timedelta(days=chance.random() < 0.25)
        at = cohort.some_time(day, chance, after=_after_step(tx, wave, asked))
        act = _answer_by_text if way == "ask_by_text" else _answer_on_the_web
        cohort.plan(at, partial(act, member, wave, breaks_off))
    call_step = next((step for step in wave.steps if step.action == "call"), None)
    if call_step and (way in (None, "call") or breaks_off):
        wait = min(cohort.calls_wait_days, (wave.closes_on_day - call_step.day) // 2)
        day = first_day + timedelta(days=call_step.day + wait)
        cohort.plan(_calling_time(tx, wave, day), partial(_ring, member, wave, way is not None))


def _after_step(tx: Tx, wave: Wave, day: date) -> datetime:
    calendar = tx.study.calendar
    return calendar.next_open(tx.study.protocol.texting.hours, calendar.at(day, wave.time)) + timedelta(
        minutes=10
    )


def _calling_time(tx: Tx, wave: Wave, day: date) -> datetime:
    return tx.study.calendar.next_open(tx.study.protocol.calls.hours, _after_step(tx, wave, day))


def _awaited(tx: Tx, member: Member, wave: Wave) -> tuple[Participant, FollowUp] | None:
    person, follow_up = lock_person(tx, member.id), tx.db.get(FollowUp, (member.id, wave.id))
    if not person.is_reachable or follow_up is None or not takes_answers(tx, follow_up):
        return None
    return person, follow_up


def _answer_on_the_web(member: Member, wave: Wave, breaks_off: bool, tx: Tx) -> None:
    if awaited := _awaited(tx, member, wave):
        person, follow_up = awaited
        sheet = Sheet(tx, person.id, wave.id)
        answers = member.answers(tx, person, sheet)
        if breaks_off:
            answers = first_pages(sheet.form, answers, member.chance(f"{wave.id}/breaking off"))
        save_answers(tx, person, follow_up, sheet, answers, Mode.WEB)


def _answer_by_text(member: Member, wave: Wave, breaks_off: bool, tx: Tx) -> None:
    if (awaited := _awaited(tx, member, wave)) and (asked := awaited[1].asking):
        person, follow_up = awaited
        member.answer_by_text(tx, person, Sheet(tx, person.id, wave.id), asked)
        if follow_up.asking not in (None, asked) and not breaks_off:
            member.cohort.plan(tx.now + timedelta(minutes=10), partial(_answer_by_text, member, wave, False))


def _ring(member: Member, wave: Wave, will_answer: bool, tx: Tx) -> None:
    awaited = _awaited(tx, member, wave)
    call = row_with(tx.db, Call, participant_id=member.id, wave=wave.id)
    if awaited is None or call is None or call.status != CallStatus.OPEN or tx.now >= call.closes_at:
        return
    chance = member.chance(f"{wave.id}/call {call.attempts}")
    is_taken = call.claimed_until is not None and call.claimed_until > tx.now
    if call.not_before <= tx.now and not is_taken:
        is_last = call.attempts + 1 >= tx.study.protocol.calls.max_attempts
        if will_answer and (is_last or chance.random() < 0.55):
            _interview(tx, member, awaited[0], call, line_drops=chance.random() < _LINE_DROPS)
        else:
            result = chance.choices(list(UNANSWERED), list(UNANSWERED.values()))[0]
            calls.record_attempt(tx, STAFF, call.id, CallResult.NO_ANSWER if will_answer else result)
    if call.status == CallStatus.OPEN:
        day = tx.study.calendar.day(max(tx.now, call.not_before)) + timedelta(days=chance.randint(1, 2))
        member.cohort.plan(_calling_time(tx, wave, day), partial(_ring, member, wave, will_answer))


def _interview(tx: Tx, member: Member, person: Participant, call: Call, *, line_drops: bool) -> None:
    sheet = Sheet(tx, person.id, call.wave)
    answers = member.answers(tx, person, sheet)
    said = {name: str(answers[name]) for name in calls.phone_items(tx, sheet) if answers[name] is not None}
    if line_drops and said and len(left := sheet.unanswered(said)) > 1:
        calls.record_attempt(tx, STAFF, call.id, CallResult.DROPPED, answers={left[0]: said[left[0]]})
        if call.status != CallStatus.OPEN:
            return
    result = CallResult.COMPLETED if said else CallResult.DECLINED
    calls.record_attempt(tx, STAFF, call.id, result, answers=said)
