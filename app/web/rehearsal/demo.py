"""The demo's on-screen phone, its clock, and a sign-in button for each role."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from urllib.parse import urlencode

from babel import Locale
from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from app.access.models import Account
from app.access.roles import Actor, Role
from app.access.sessions import open_session
from app.errors import NotFound
from app.followup.answering import follow_ups_of
from app.followup.call_queue import count_callable
from app.followup.models import FollowUp
from app.inbox import conversations, incoming
from app.intervention.programme.content import programme_of
from app.intervention.programme.texts import Programme
from app.link_purpose import LINK_PREFIX_PATTERN
from app.participants.numbers import personal_number
from app.participants.people import count_randomised, find_by_phone
from app.reports import looks
from app.schedule.tasks import Task
from app.service import Service, Tx
from app.simulation import simulated_phone
from app.simulation.demo_cohort import Demo, code_for_visitor, fullest_arm
from app.study.study import Study
from app.web.api.exports import download
from app.web.guards import TheService, public, service_of
from app.web.posted import Posted
from app.web.rehearsal.clock import advance
from app.web.rendering import render
from app.web.staff.cookies import SESSION, set_cookie

router = APIRouter(prefix="/demo", dependencies=[public("only in the demo")], include_in_schema=False)
_STEPS = {"hour": timedelta(hours=1), "day": timedelta(days=1), "week": timedelta(weeks=1)}


@dataclass(frozen=True)
class DemoAccess:
    """The passwords and tokens that the demo shows to any visitor. Each account is named after its role."""

    tokens: dict[Role, str]
    passwords: dict[Role, str] = field(default_factory=dict)
    cohort: Demo | None = None


def _move(request: Request, to: datetime | None = None) -> None:
    if cohort := request.app.state.showcase.cohort:
        cohort.move_to(to)
    else:
        advance(service_of(request), to)


def _number(service: Service, phone: str) -> str:
    with service.read() as tx:
        return personal_number(phone, service.study.protocol.countries) or simulated_phone.unused_number(tx)


def _back_to(phone: str) -> Response:
    return RedirectResponse(f"/demo?{urlencode({'phone': phone})}", 303)


@router.get("")
def show(request: Request, service: TheService, phone: str = "") -> Response:
    phone, showcase = _number(service, phone), request.app.state.showcase
    _move(request)
    link = re.compile(re.escape(service.settings.public_url) + rf"({LINK_PREFIX_PATTERN}\S*\w)")
    with service.read() as tx:
        person = find_by_phone(tx, phone)
        programmes = [programme_of(tx.study, each.id) for each in tx.study.protocol.programmes]
        return render(
            "rehearsal/demo.html",
            study=tx.study,
            code=code_for_visitor(tx) or tx.study.protocol.enrolment.codes[0],
            fullest_arm=tx.study.design.label(fullest_arm(tx.study)),
            keywords=[each.words[0] for programme in programmes for each in programme.keywords],
            has_calls=_has_calls(tx.study, programmes),
            public_url=service.settings.public_url,
            phone=phone,
            person=person,
            follow_ups=follow_ups_of(tx, person) if person else {},
            thread=[
                {**vars(text), "parts": link.split(text.body)} for text in simulated_phone.thread(tx, phone)
            ],
            now=tx.now,
            steps=_STEPS,
            showcase=showcase,
            gets_everything=bool(showcase.cohort and showcase.cohort.awaits_first_visitor(tx)),
            counts=_counts(tx),
        )


def _has_calls(study: Study, programmes: list[Programme]) -> bool:
    return any(step.action == "call" for wave in study.protocol.waves for step in wave.steps) or any(
        text.call_if or text.call_after_hours for programme in programmes for text in programme.texts
    )


def _counts(tx: Tx) -> dict[str, int | None]:
    return {
        "randomised": count_randomised(tx),
        "calls": count_callable(tx, Actor(Role.CALLER, Role.CALLER)),
        "inbox": conversations.count_waiting(tx),
        "looks": len(looks.finished(tx)),
        "looks_due": looks.count_unfinished(tx) + len(looks.newly_due(tx)),
    }


@router.get("/blank")
def blank(service: TheService) -> Response:
    languages = [Locale.parse(code).english_name for code in service.study.protocol.languages]
    return render("rehearsal/blank.html", languages=languages)


@router.post("/text")
def send_text(service: TheService, posted: Posted) -> Response:
    phone = _number(service, posted.get("phone", ""))
    incoming.receive(service, simulated_phone.typed(phone, posted.get("body", "")))
    return _back_to(phone)


@router.post("/clock")
def move_clock(request: Request, service: TheService, posted: Posted) -> Response:
    phone, step = _number(service, posted.get("phone", "")), posted.get("step", "")
    if step in _STEPS:
        _move(request, service.now() + _STEPS[step])
    elif step == "follow-up":
        _move(request, simulated_phone.next_time(service, phone, FollowUp, FollowUp.opens_at))
    elif step == "text":
        before = _count_texts(service, phone)
        while _count_texts(service, phone) == before and (
            due := simulated_phone.next_time(service, phone, Task, Task.due_at)
        ):
            _move(request, due)
    return _back_to(phone)


def _count_texts(service: Service, phone: str) -> int:
    with service.read() as tx:
        return len(simulated_phone.thread(tx, phone))


@router.post("/sign-in")
def sign_in(request: Request, service: TheService, posted: Posted) -> Response:
    role = next((role for role in request.app.state.showcase.passwords if role == posted.get("role")), None)
    with service.write() as tx:
        if role is None or (account := tx.db.get(Account, role)) is None:
            raise NotFound("The demo has no such account.")
        key = open_session(tx, account)
    response = RedirectResponse("/staff", 303)
    set_cookie(request, response, SESSION, key)
    return response


@router.get("/export/{dataset}")
def export(service: TheService, dataset: str) -> Response:
    return download(service, Actor("demo visitor", Role.RESEARCHER), dataset, "csv")
