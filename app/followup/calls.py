"""A call, and the record of each attempt. `call_rules` says what may be recorded."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import sqlalchemy as sa

from app.access import audit
from app.access.actions import Action
from app.access.roles import Actor
from app.db import random_id, row_with, rows_with
from app.db.prepared import Prepared
from app.errors import Conflict, Invalid, NotFound
from app.followup import call_concerns, call_rules
from app.followup.answering import save_answers
from app.followup.call_models import CallBack
from app.followup.calling_times import suits_now
from app.followup.models import Call, CallAttempt, CallResult, CallStatus, FollowUp
from app.messaging.call_models import FOR_A_WAVE
from app.messaging.models import Source
from app.participants import choices
from app.participants.models import REACHABLE, Participant
from app.participants.note_models import UnblindedStaff
from app.participants.people import lock_person
from app.questionnaires.models import Mode
from app.questionnaires.sheets import Sheet
from app.safety import contact_holds
from app.safety.concerns import raise_concern
from app.service import Tx
from app.study.rules import Values
from app.text import clean_text, without_links

LONGEST_NOTE = 2000
_ENDS_CONTACT = {CallResult.WRONG_NUMBER: CallStatus.WRONG_NUMBER, CallResult.DECEASED: CallStatus.DECEASED}
_AFRESH = Prepared(
    sa.select(Call).filter_by(id=sa.bindparam("call")).execution_options(populate_existing=True)
)
_DROP_CALL_BACK = Prepared(sa.delete(CallBack).filter_by(call_id=sa.bindparam("call")))


def call_for(tx: Tx, follow_up: FollowUp) -> Call:
    """Returns the wave's call, and creates it if there is none. Lock the person first."""
    whose = {"participant_id": follow_up.participant_id, "wave": follow_up.wave}
    if (call := row_with(tx.db, Call, **whose)) is None:
        call = Call(
            id=random_id("k"),
            status=CallStatus.NOT_QUEUED,
            attempts=0,
            queued_at=tx.now,
            not_before=tx.now,
            closes_at=follow_up.closes_at,
            **whose,
        )
        tx.db.add(call)
        tx.db.flush()
    return call


def queue_call(tx: Tx, person: Participant, follow_up: FollowUp) -> None:
    call = call_for(tx, follow_up)
    if call.status == CallStatus.NOT_QUEUED:
        call.status, call.queued_at = CallStatus.OPEN, tx.now


def reopen_calls(tx: Tx, person: Participant) -> int:
    """Puts back the calls that a wrong number or a reported death closed, and says how many."""
    closed = tx.db.scalars(
        sa.select(Call)
        .outerjoin(FollowUp, (FollowUp.participant_id == Call.participant_id) & (FollowUp.wave == Call.wave))
        .where(
            sa.false() if tx.is_locked else sa.true(),
            Call.participant_id == person.id,
            Call.status.in_(_ENDS_CONTACT.values()),
            Call.closes_at > tx.now,
            FollowUp.primary_at.is_(None),
        )
    ).all()
    for call in closed:
        call.status = _open_or_exhausted(tx, call)
    return sum(call.status == CallStatus.OPEN for call in closed)


def _open_or_exhausted(tx: Tx, call: Call) -> CallStatus:
    return CallStatus.OPEN if call.attempts < tx.study.protocol.calls.max_attempts else CallStatus.EXHAUSTED


def is_calling_time(tx: Tx) -> bool:
    return tx.study.calendar.is_open(tx.study.protocol.calls.hours, tx.now) and not tx.is_frozen


def open_calls(tx: Tx) -> sa.Select[Call, Participant]:
    return (
        sa.select(Call, Participant)
        .join(Participant, Participant.id == Call.participant_id)
        .where(Call.status == CallStatus.OPEN, Call.closes_at > tx.now, REACHABLE)
    )


def is_blind(name: str | sa.SQLColumnExpression[str | None]) -> sa.ColumnElement[bool]:
    """Whether this member of staff is still blinded for the call's person."""
    record = sa.select(UnblindedStaff.name).filter_by(participant_id=Call.participant_id, name=name)
    return record.correlate(Call).scalar_subquery().is_(None)


def unclaimed(tx: Tx) -> sa.ColumnElement[bool]:
    return sa.or_(Call.claimed_until.is_(None), Call.claimed_until <= tx.now, ~is_blind(Call.claimed_by))


def callable_now(tx: Tx, actor: Actor) -> sa.Select[Call, Participant]:
    """Selects the calls that the actor may make now, with windows about to close first."""
    return (
        open_calls(tx)
        .where(
            sa.true() if is_calling_time(tx) else sa.false(),
            Call.not_before <= tx.now,
            sa.or_(unclaimed(tx), Call.claimed_by == actor.name),
            suits_now(tx),
            is_blind(actor.name),
        )
        .order_by(Call.closes_at, Call.id)
    )


def find_call(tx: Tx, call_id: str) -> Call:
    if (call := tx.db.get(Call, clean_text(call_id))) is None:
        raise NotFound("There is no such call.")
    return call


def lock_call(tx: Tx, call_id: str) -> tuple[Call, Participant]:
    call = find_call(tx, call_id)
    person = lock_person(tx, call.participant_id)
    return _AFRESH.value(tx.db, call=call.id), person


def attempts_on(tx: Tx, call: Call) -> list[CallAttempt]:
    return rows_with(tx.db, CallAttempt, "number", call_id=call.id)


def sheet_of(tx: Tx, call: Call) -> Sheet | None:
    """A check-in's call takes no answers."""
    return None if call.is_check_in else Sheet(tx, call.participant_id, call.wave)


def phone_items(tx: Tx, sheet: Sheet) -> list[str]:
    primary = tx.study.protocol.wave(sheet.form.name).primary_items
    return [name for name in sheet.form.common if not primary or name in primary]


def pass_on_note(tx: Tx, actor: Actor, call_id: str, note: str, *, escalate: bool = False) -> bool:
    """True if the note is in the inbox as urgent.

    Commit this before `record_attempt`, so that a refused attempt cannot take a call for help with it.
    """
    _, person = lock_call(tx, call_id)
    return call_concerns.pass_on(tx, actor, person, note, escalate=escalate)


def record_attempt(
    tx: Tx,
    actor: Actor,
    call_id: str,
    result: CallResult,
    *,
    call_back_at: datetime | None = None,
    answers: Mapping[str, str] | None = None,
    note: str = "",
    stop_contact: bool = False,
) -> Call:
    """A call that was broken off may bring the answers given so far."""
    call, person = lock_call(tx, call_id)
    sheet = sheet_of(tx, call)
    values, causes = read_answers(tx, sheet, answers or {})
    is_new = bool(causes or (sheet and not values.items() <= sheet.answers.items()))
    if cause := call_rules.why_refused(
        tx, actor, call, person, result, has_new_answers=is_new, stop_contact=stop_contact
    ):
        raise Conflict(cause)
    causes |= call_rules.validation_errors(tx, call, result, call_back_at, has_answers=bool(values or causes))
    if len(note := without_links(clean_text(note))) > LONGEST_NOTE:
        causes["note"] = f"is {len(note)} characters long; shorten it to {LONGEST_NOTE}"
    if causes:
        raise Invalid(causes)

    rest = timedelta(hours=0 if result is CallResult.DROPPED else tx.study.protocol.calls.hours_apart)
    call.attempts += 1
    call.not_before = call_back_at or tx.now + rest
    call.claimed_by = call.claimed_until = None
    call.status = _status_after(tx, call, result)
    if sheet and values:
        follow_up = call_rules.follow_up_of(tx, call)
        save_answers(tx, person, follow_up, sheet, values, Mode.PHONE)
        if follow_up.primary_at:
            call.status = CallStatus.COMPLETED
    _DROP_CALL_BACK.run(tx.db, {"call": call.id})
    if call_back_at and call.status == CallStatus.OPEN:
        tx.db.add(CallBack(call_id=call.id, at=call_back_at))
    tx.db.add(
        CallAttempt(
            call_id=call.id,
            number=call.attempts,
            result=result,
            made_at=tx.now,
            made_by=actor.name,
            call_back_at=call_back_at,
            note=note,
        )
    )
    audit_call(tx, actor, Action.CALL_ATTEMPTED, call, result=result)
    if result is CallResult.DECEASED:
        contact_holds.record_death(tx, person, by=actor.name)
        raise_concern(tx, person, Source.CALL, note, urgent=False, remark="death")
    elif result is CallResult.WRONG_NUMBER:
        contact_holds.hold_wrong_number(tx, person, by=actor.name)
    if stop_contact:
        choices.stop(tx, person, by=actor.name)
    return call


def audit_call(tx: Tx, actor: Actor, action: Action, call: Call, **details: str) -> None:
    """Blinded staff read the trail, so it does not say who got a check-in's call."""
    subject = None if call.is_check_in else call.participant_id
    audit.record(tx, actor.name, action, subject, wave=call.purpose, **details)


def _status_after(tx: Tx, call: Call, result: CallResult) -> str:
    if call_rules.is_answered(tx, call):
        return call.status
    if result in _ENDS_CONTACT:
        # Undoing either reopens the call, so one that was out of the queue already keeps its own reason.
        return _ENDS_CONTACT[result] if call.status == CallStatus.OPEN else call.status
    if result is CallResult.COMPLETED:
        return CallStatus.COMPLETED
    if result is CallResult.DECLINED:
        return CallStatus.DECLINED
    # A conversation that was cut off may be taken up again, even on the last attempt.
    return CallStatus.OPEN if result is CallResult.DROPPED else _open_or_exhausted(tx, call)


def read_answers(tx: Tx, sheet: Sheet | None, typed: Mapping[str, str]) -> tuple[Values, dict[str, str]]:
    """Returns the valid values, and errors by field. An unanswered item is left out, or empty."""
    asked = phone_items(tx, sheet) if sheet else []
    causes = {f"answers.{name}": "is not asked by phone" for name in typed if name not in asked}
    if sheet is None:
        return {}, causes
    values, errors = sheet.form.read(
        [name for name in asked if clean_text(typed.get(name, ""))], typed, sheet.today
    )
    hidden = sheet.form.hidden({**sheet.answers, **values})
    for name in errors.keys() - hidden:
        causes[f"answers.{name}"] = errors[name].explain_to_staff(sheet.form.items[name])
    return {name: value for name, value in values.items() if name not in hidden}, dict(sorted(causes.items()))


def calls_of(tx: Tx, person: Participant) -> dict[str, Call]:
    theirs = sa.select(Call).filter_by(participant_id=person.id).where(FOR_A_WAVE)
    return {call.wave: call for call in tx.db.scalars(theirs)}


def person_of(tx: Tx, call: Call) -> Participant:
    return tx.db.get_one(Participant, call.participant_id)


def is_call_back(tx: Tx, call: Call) -> bool:
    return tx.db.get(CallBack, call.id) is not None


def is_already_recorded(tx: Tx, actor: Actor, call: Call, result: CallResult, attempts_seen: str) -> bool:
    """Recognises a form that was sent twice, and refuses one that another attempt has made stale."""
    if attempts_seen == str(call.attempts):
        return False
    last = tx.db.get(CallAttempt, (call.id, call.attempts))
    is_repeat = last is not None and (last.made_by, last.result) == (actor.name, result)
    if is_repeat and attempts_seen == str(call.attempts - 1):
        return True
    raise Conflict("Another attempt has been recorded since you opened this call. Check it, then save again.")


def refuse_missing_answers(tx: Tx, call: Call, typed: Mapping[str, str]) -> None:
    """A question that was skipped by mistake can still be asked while the person is on the line."""
    if (sheet := sheet_of(tx, call)) is None:
        return
    values, causes = read_answers(tx, sheet, typed)
    missing = sheet.form.unanswered({**sheet.answers, **values}, phone_items(tx, sheet))
    gaps = {
        f"answers.{name}": "not answered"
        for name in missing
        if f"answers.{name}" not in causes and not sheet.form.items[name].optional
    }
    if gaps:
        raise Invalid(causes | gaps | {"with_gaps": "tick the box to save without the missing answers"})
