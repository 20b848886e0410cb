"""These routes serve the toolbox's home page and the pages that every participant has."""

import json

from fastapi import Request, Response

from app.access.audit import PARTICIPANT
from app.intervention.components import Component
from app.intervention.library import library
from app.link_purpose import Purpose
from app.participants import choices, exits
from app.privacy.own_data import own_data
from app.web.busy_routes import busy, in_thread
from app.web.participant.menu import menu_page
from app.web.participant.own_data_page import own_data_page
from app.web.participant.view import link_router
from app.web.participant.visits import ToolboxVisit, in_toolbox, no_such_page
from app.web.posted import Posted

router = link_router(Purpose.TOOLBOX)
_CHOICES = {"pause": choices.pause, "stop": choices.stop, "resume": choices.resume}
PAGES = ("home", "guidelines", "help", "settings", "summary")  # those whose views are recorded


@router.get("")
@busy
async def home(request: Request, token: str) -> Response:
    return await in_thread(_home, request, token)


def _home(request: Request, token: str) -> Response:
    with in_toolbox(request, token) as visit:
        if screening := visit.toolbox.screening_due:
            return visit.redirect(f"/{screening.id}/questions")
        visit.viewing("home")
        return menu_page(visit)


@router.get("/guidelines")
def guidelines(request: Request, token: str) -> Response:
    return _study_page(request, token, "guidelines")


@router.get("/help")
def help_lines(request: Request, token: str) -> Response:
    return _study_page(request, token, "help")


def _study_page(request: Request, token: str, name: str) -> Response:
    with in_toolbox(request, token) as visit:
        if name == "guidelines" and not visit.toolbox.exists:
            raise no_such_page()
        visit.viewing(name)
        return visit.page("prose", pages=[name])


@router.get("/settings")
def settings(request: Request, token: str) -> Response:
    with in_toolbox(request, token) as visit:
        visit.viewing("settings")
        libraries = [
            (component, library.topics_offered(component), library.choices_of(component).topics)
            for component in _libraries(visit)
        ]
        return visit.page("settings", libraries=libraries)


def _libraries(visit: ToolboxVisit) -> list[Component]:
    """Returns the participant's components that have texts to subscribe to."""
    present = (Component(visit.tx, visit.person, factor) for factor in visit.toolbox.factors)
    return [component for component in present if visit.toolbox.is_open and library.topics_offered(component)]


@router.post("/settings")
def change_settings(request: Request, token: str, posted: Posted) -> Response:
    with in_toolbox(request, token) as visit:
        if choice := _CHOICES.get(posted.get("texts", "")):
            choice(visit.tx, visit.person, by=PARTICIPANT)
        for component in _libraries(visit):
            if component.id == posted.get("subscribe"):
                library.subscribe(component, posted.getlist("topics"))
        visit.keep_language(posted.get("language"))
        return visit.redirect("/settings", done="saved")


@router.get("/data")
def download(request: Request, token: str) -> Response:
    with in_toolbox(request, token) as visit:
        return Response(
            json.dumps(own_data(visit.tx, visit.person), ensure_ascii=False, indent=2),
            media_type="application/json; charset=utf-8",
            headers={"Content-Disposition": 'attachment; filename="my-data.json"'},
        )


@router.get("/data/read")
def read_own_data(request: Request, token: str) -> Response:
    with in_toolbox(request, token) as visit:
        return own_data_page(visit, "", 1)


@router.get("/data/read/{part}")
def read_part_of_own_data(request: Request, token: str, part: str, page: str = "1") -> Response:
    with in_toolbox(request, token) as visit:
        return own_data_page(visit, part, int(page) if page.isdecimal() and len(page) < 7 else 1)


@router.get("/withdraw")
def confirm_withdrawal(request: Request, token: str) -> Response:
    with in_toolbox(request, token) as visit:
        return visit.page("withdraw", reasons=exits.OWN_REASONS)


@router.post("/withdraw")
def withdraw(request: Request, token: str, posted: Posted) -> Response:
    with in_toolbox(request, token) as visit:
        if posted.get("withdraw") != "yes":
            return visit.redirect("/withdraw")
        reason = exits.own_reason(posted.get("reason", ""))
        choices.withdraw(visit.tx, visit.person, by=PARTICIPANT, reason=reason)
        visit.root = ""
        return visit.notice("withdrawn")
