"""The page for one call: the number, the script, the questions and the result."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime, time

from fastapi import Request, Response

from app.access.roles import Actor
from app.errors import Conflict, Invalid
from app.followup import call_queue, call_rules, calling_times, calls, reminders
from app.followup.models import CallResult, CallStatus
from app.intervention.programme.check_in_calls import brief_for
from app.participants.notes import notes_on
from app.safety import unblinded_staff
from app.service import Tx
from app.web.guards import TheService, service_of
from app.web.posted import Fields, Posted, joined
from app.web.staff.call_queue import Caller, go_to
from app.web.staff.call_script import RESULTS, WORDS, questions
from app.web.staff.calling_times import save_times, times_form
from app.web.staff.shell import page, redirect, staff_router

router = staff_router("/calls/{call_id}")
_ANSWER = "answers."  # before an item's name, which a study may spell like one of our own fields
_STOP = "stop"  # declined, and wants no contact of any kind
_ESCALATED = "The coordinators have this as urgent."
_NO_ANSWERS = "no answer is filled in. If they will give none, press Declined. Earlier answers are kept."
_SAVED = {
    _STOP: "Saved: no more texts or calls to that person.",
    CallResult.DECEASED: "Saved: all contact has ended, and the coordinators are told.",
    CallResult.WRONG_NUMBER: "Saved: wrong number. Contact is held until a coordinator has resolved it.",
}


def _answers(posted: Mapping[str, str]) -> dict[str, str]:
    return {
        name.removeprefix(_ANSWER): value
        for name, value in joined(posted).items()
        if name.startswith(_ANSWER)
    }


def _screen(
    request: Request,
    tx: Tx,
    actor: Actor,
    call_id: str,
    *,
    status: int = 200,
    typed: Mapping[str, str] | None = None,
    errors: Mapping[str, str] | None = None,
    refusal: str | None = None,
    escalated: bool = False,
) -> Response:
    call = calls.find_call(tx, call_id)
    person, study = calls.person_of(tx, call), tx.study
    obstacle = call_rules.obstacle(tx, actor, call, person)
    is_mine = obstacle is None and call_rules.holder(tx, call) == actor.name
    language = study.language(person.language)
    if typed is None and not is_mine:
        closed = call_rules.why_closed(call, person)
        return page(
            request,
            "call_not_held",
            words=WORDS,
            call=call,
            obstacle=obstacle,
            closed=closed,
            is_blind=not (person.erased_at or unblinded_staff.is_unblinded(tx, actor.name, person.id)),
            language=language,
        )
    sheet = calls.sheet_of(tx, call)
    wave = study.fill(study.protocol.wave(call.wave).title, language) if sheet else ""
    not_now = calling_times.why_not_now(tx, call)
    return page(
        request,
        "call",
        status=status,
        words=WORDS,
        now=tx.now,
        call=call,
        phone=person.phone if is_mine else None,
        may_ring=calls.is_calling_time(tx)
        and not (not_now or call_rules.why_not_ring(tx, actor, call, person)),
        not_now=not_now,
        notes=notes_on(tx, person) if is_mine else [],
        times=times_form(tx, person, typed or {}),
        closed=call_rules.why_closed(call, person),
        is_last=call_rules.is_last_attempt(tx, call),
        is_call_back=calls.is_call_back(tx, call),
        attempts=calls.attempts_on(tx, call),
        language=language,
        script=lambda key: study.word(f"call.{key}", language, wave=wave),
        say=lambda text: study.fill(text, language),
        questions=questions(tx, sheet, language, _answers(typed or {})) if sheet else [],
        brief=brief_for(tx, call),
        call_back_in=call_queue.seconds_to_call_back(tx, actor),
        typed=typed or {},
        answers=_answers(typed or {}),
        errors=errors or {},
        refusal=refusal,
        escalated=escalated,
    )


@router.get("")
def show_call(request: Request, service: TheService, actor: Caller, call_id: str) -> Response:
    with service.read() as tx:
        return _screen(request, tx, actor, call_id)


def _call_back_time(tx: Tx, posted: Mapping[str, str]) -> datetime | None:
    try:
        day, wall_time = date.fromisoformat(posted.get("day", "")), time.fromisoformat(posted.get("at", ""))
        return tx.study.calendar.at(day, wall_time)
    except (ValueError, OverflowError):
        return None


def _record(tx: Tx, actor: Actor, call_id: str, posted: Mapping[str, str]) -> str:
    """Saves the form, and says what was saved."""
    chosen = posted.get("result", "")
    if chosen not in (*CallResult, _STOP):
        raise Invalid({"result": "choose how the call went"})
    result = CallResult.DECLINED if chosen == _STOP else CallResult(chosen)
    call, person = calls.lock_call(tx, call_id)
    if calls.is_already_recorded(tx, actor, call, result, posted.get("attempts", "")):
        return "That was saved already: a second press changed nothing."
    may_answer = call_rules.obstacle(tx, actor, call, person, has_answers=True) is None
    has_answers = any(value.strip() for value in _answers(posted).values())
    if result is CallResult.COMPLETED and may_answer:
        if not (has_answers or call.is_check_in or call_rules.why_closed(call, person)):
            raise Invalid({"result": _NO_ANSWERS})
        if not posted.get("with_gaps"):
            calls.refuse_missing_answers(tx, call, _answers(posted))
    at = _call_back_time(tx, posted) if result is CallResult.CALL_BACK else None
    calls.record_attempt(
        tx,
        actor,
        call.id,
        result,
        call_back_at=at,
        answers=_answers(posted),
        note=posted.get("note", ""),
        stop_contact=chosen == _STOP,
    )
    when = f" on {tx.study.calendar.local(at):%a %d %b at %H:%M}" if at else ""
    saved = _SAVED.get(chosen, f"Saved: {RESULTS[result].lower()}{when}.")
    if has_answers and result is not CallResult.COMPLETED:
        saved += " The answers so far are kept."
    if call.is_check_in and result is CallResult.COMPLETED:
        return "Saved: you spoke to them."
    if not posted.get("send_link") or chosen in _SAVED:
        return saved
    if not call_rules.may_text_link(tx, call, person):
        return f"{saved} No link was sent."
    reminders.send_link(tx, person, call_rules.follow_up_of(tx, call))
    return f"{saved} The link is on its way."


def _pass_on(tx: Tx, actor: Actor, call_id: str, posted: Mapping[str, str]) -> bool:
    """A concern that was typed is sent whichever button is pressed. True if anything is urgent."""
    concern, note = posted.get("concern", "").strip(), posted.get("note", "")
    if concern:
        calls.pass_on_note(tx, actor, call_id, concern, escalate=True)
    escalate = bool(posted.get("escalate")) and not concern
    return calls.pass_on_note(tx, actor, call_id, note, escalate=escalate) or bool(concern)


def _again(
    request: Request,
    actor: Actor,
    call_id: str,
    posted: Mapping[str, str],
    escalated: bool,
    refused: Invalid | Conflict | None = None,
) -> Response:
    """Shows the screen with everything that was typed."""
    with service_of(request).read() as tx:
        return _screen(
            request,
            tx,
            actor,
            call_id,
            status=200 if refused is None else 422 if isinstance(refused, Invalid) else 409,
            typed=posted,
            errors=refused.causes if isinstance(refused, Invalid) else None,
            refusal=str(refused) if isinstance(refused, Conflict) else None,
            escalated=escalated,
        )


def _save_times(tx: Tx, actor: Actor, call_id: str, posted: Mapping[str, str]) -> None:
    """Calling times that were changed are saved with any result, so that none are lost."""
    save_times(tx, calls.lock_call(tx, call_id)[1], posted, by=actor.name)


@router.post("")
def record(request: Request, service: TheService, actor: Caller, call_id: str, posted: Posted) -> Response:
    with service.write() as tx:
        escalated = _pass_on(tx, actor, call_id, posted)
    if posted.get("escalate"):
        # Only the screen of a call in progress has answers to keep.
        if "attempts" in posted:
            return _again(request, actor, call_id, posted, escalated)
        return redirect(request, f"/staff/calls/{call_id}", _ESCALATED)
    try:
        with service.write() as tx:
            _save_times(tx, actor, call_id, posted)
        # From here on, the screen shows the calling times as they are stored.
        posted = Fields([field for field in posted.multi_items() if field[0] != "times_shown"])
        if posted.get("save_times"):
            return _again(request, actor, call_id, posted, escalated)
        with service.write() as tx:
            saved = _record(tx, actor, call_id, posted) + (f" {_ESCALATED}" if escalated else "")
            if (
                posted["result"] == CallResult.DROPPED
                and calls.find_call(tx, call_id).status == CallStatus.OPEN
            ):
                with suppress(Conflict):
                    return go_to(request, call_queue.claim(tx, actor, call_id), saved)
    except (Invalid, Conflict) as refused:
        return _again(request, actor, call_id, posted, escalated, refused)
    if not posted.get("go_on"):
        return redirect(request, "/staff/calls", saved)
    with service.write() as tx:
        return go_to(request, call_queue.claim_next(tx, actor), saved)


@router.post("/take")
def take(request: Request, service: TheService, actor: Caller, call_id: str) -> Response:
    with service.write() as tx:
        return go_to(request, call_queue.claim(tx, actor, call_id))


@router.post("/hold")
def hold(service: TheService, actor: Caller, call_id: str, posted: Posted) -> dict[str, object]:
    """The page's script calls this as the caller types: it renews the claim and says what has changed."""
    with service.write() as tx:
        try:
            call = call_queue.claim(tx, actor, call_id)
        except Conflict as error:
            return {"warning": str(error), "skip": None}
        sheet = calls.sheet_of(tx, call)
        values, _ = calls.read_answers(tx, sheet, _answers(posted))
        warning = call_rules.why_unreachable(calls.person_of(tx, call))
        skipped = sheet.form.hidden({**sheet.answers, **values}) - tx.study.arm_dependent if sheet else set()
        return {"warning": warning or "", "skip": sorted(skipped)}


@router.post("/put-back")
def put_back(request: Request, service: TheService, actor: Caller, call_id: str, posted: Posted) -> Response:
    skips = bool(posted.get("skip"))
    with service.write() as tx:
        escalated = _pass_on(tx, actor, call_id, posted)
    told = f" {_ESCALATED}" if escalated else ""
    try:
        with service.write() as tx:
            _save_times(tx, actor, call_id, posted)
    except (Invalid, Conflict) as refused:
        return _again(request, actor, call_id, posted, escalated, refused)
    with service.write() as tx:
        call_queue.put_back(tx, actor, call_id, for_a_colleague=skips)
        if skips:
            return go_to(
                request,
                call_queue.claim_next(tx, actor, besides=call_id),
                f"The call is left for a colleague.{told}",
            )
    return redirect(request, "/staff/calls", f"The call was put back.{told}")


@router.post("/unblinded")
def hand_over(request: Request, service: TheService, actor: Caller, call_id: str, posted: Posted) -> Response:
    """Answers that were taken before the caller was unblinded are kept, as when a line drops."""
    with service.write() as tx:
        escalated = _pass_on(tx, actor, call_id, posted)
    answers, note = _answers(posted), posted.get("note", "")
    try:
        with service.write() as tx:
            _save_times(tx, actor, call_id, posted)
            if any(answers.values()) or note:
                # A call that takes no more answers must not stop the record.
                with suppress(Conflict):
                    calls.record_attempt(tx, actor, call_id, CallResult.DROPPED, answers=answers, note=note)
            unblinded_staff.record_accident(tx, actor, calls.lock_call(tx, call_id)[1], actor.name)
    except (Invalid, Conflict) as refused:
        return _again(request, actor, call_id, posted, escalated, refused)
    told = f" {_ESCALATED}" if escalated else ""
    return redirect(
        request, "/staff/calls", f"Recorded. That person’s calls now go to your colleagues.{told}"
    )
