"""The call queue's page, and the routes that reserve calls."""

from typing import Annotated

from fastapi import Request, Response

from app.access.roles import Actor, Permission
from app.errors import Invalid
from app.followup import call_queue, call_rules, calling_times, calls
from app.followup.models import Call, CallResult
from app.intervention.programme.check_in_calls import brief_for
from app.participants.notes import notes_on
from app.service import Tx
from app.web.guards import TheService
from app.web.posted import Posted
from app.web.staff.call_script import WORDS, questions
from app.web.staff.calling_times import times_in_words
from app.web.staff.guard import signed_in
from app.web.staff.shell import page, redirect, staff_router

router = staff_router("/calls")
Caller = Annotated[Actor, signed_in(Permission.CALL)]
_MOST_COUNTED = 100
_LIST_SIZE = 15


def go_to(request: Request, call: Call | None, flash: str = "") -> Response:
    if call is None:
        return redirect(request, "/staff/calls", f"{flash} Nobody is waiting for a call just now.".strip())
    return redirect(request, f"/staff/calls/{call.id}", flash)


def _queue_page(
    request: Request, tx: Tx, actor: Actor, number: str = "", error: str | None = None
) -> Response:
    today = call_queue.results_today(tx, actor)
    return page(
        request,
        "calls",
        status=422 if error else 200,
        words=WORDS,
        now=tx.now,
        is_frozen=tx.is_frozen,
        is_open=calls.is_calling_time(tx),
        opens_at=tx.study.calendar.next_open(tx.study.protocol.calls.hours, tx.now),
        waiting=call_queue.waiting(tx, actor, _MOST_COUNTED),
        most_counted=_MOST_COUNTED,
        held=call_queue.held_calls(tx, actor),
        call_backs=call_queue.call_backs(tx, 20),
        call_back_in=call_queue.seconds_to_call_back(tx, actor),
        latest=call_queue.latest_attempts(tx, actor, 5),
        attempts_today=sum(today.values()),
        completed_today=today.get(CallResult.COMPLETED, 0),
        list_size=_LIST_SIZE,
        number=number,
        error=error,
    )


@router.get("")
def show_queue(request: Request, service: TheService, actor: Caller) -> Response:
    with service.read() as tx:
        return _queue_page(request, tx, actor)


@router.post("/next")
def next_call(request: Request, service: TheService, actor: Caller) -> Response:
    with service.write() as tx:
        return go_to(request, call_queue.claim_next(tx, actor))


@router.post("/find")
def find_by_number(request: Request, service: TheService, actor: Caller, posted: Posted) -> Response:
    with service.write() as tx:
        try:
            call = call_queue.call_for_number(tx, posted.get("number", ""))
        except Invalid as error:
            return _queue_page(request, tx, actor, posted.get("number", ""), error.causes["number"])
        return go_to(request, call_queue.claim(tx, actor, call.id))


@router.post("/list")
def reserve_list(request: Request, service: TheService, actor: Caller) -> Response:
    with service.write() as tx:
        call_queue.claim_list(tx, actor, _LIST_SIZE)
    return redirect(request, "/staff/calls/list")


@router.get("/list")
def show_list(request: Request, service: TheService, actor: Caller) -> Response:
    with service.read() as tx:
        held = [
            (call, person)
            for call, person in call_queue.held_calls(tx, actor)
            if not call_rules.why_not_ring(tx, actor, call, person)
        ]
        rows = [
            {
                "call": call,
                "person": person,
                "attempts": calls.attempts_on(tx, call),
                "notes": notes_on(tx, person),
                "times": ""
                if calls.is_call_back(tx, call)
                else times_in_words(calling_times.times_of(tx, person)),
                "not_now": calling_times.why_not_now(tx, call),
                "questions": questions(tx, sheet, person.language)
                if (sheet := calls.sheet_of(tx, call))
                else [],
                "brief": brief_for(tx, call),
            }
            for call, person in held
        ]
        languages = sorted({tx.study.language(person.language) for _, person in held})
        return page(request, "call_list", words=WORDS, rows=rows, languages=languages, now=tx.now)


@router.post("/put-back")
def put_all_back(request: Request, service: TheService, actor: Caller) -> Response:
    with service.write() as tx:
        for call, _ in call_queue.held_calls(tx, actor):
            call_queue.put_back(tx, actor, call.id)
    return redirect(request, "/staff/calls", "Your calls are back in the queue.")
