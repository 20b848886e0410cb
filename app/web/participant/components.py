"""One route serves every component, so that an absent component looks the same as an unknown address."""

from importlib import import_module
from typing import Annotated

from fastapi import Depends, Request, Response
from starlette.exceptions import HTTPException

from app.intervention import engagement
from app.intervention.components import Component
from app.link_purpose import Purpose
from app.safety.answer_rules import is_urgent
from app.study.safety import URGENT_WORDS
from app.web.participant import toolbox
from app.web.participant.tools.pages import Pages
from app.web.participant.view import link_router
from app.web.participant.visits import ToolVisit, in_toolbox, no_such_page
from app.web.posted import Fields, Posted, read_fields

router = link_router(Purpose.TOOLBOX)


def _pages_of(component: Component) -> Pages:
    if not component.content.has_pages:
        raise no_such_page()
    pages: Pages = import_module(
        f"app.web.participant.tools.{component.content.extends or component.tool}"
    ).pages
    return pages


async def _fields_if_readable(request: Request) -> Fields | None:
    try:
        return await read_fields(request)
    except (HTTPException, ValueError):
        return None


@router.post("/seen", status_code=204)
def seen(request: Request, token: str, posted: Posted) -> None:
    """Records a page view that the browser reports, if the participant has that page."""
    name, _, page = posted.get("page", "").partition("/")
    with in_toolbox(request, token) as visit:
        if name == engagement.TOOLBOX:
            exists = page in toolbox.PAGES
        else:
            tool = ToolVisit(visit, visit.factor_named(name), posted)
            exists = visit.toolbox.is_open and page in _pages_of(tool.component).names(tool.component)
        if not exists:
            raise no_such_page()
        engagement.record_once(visit.tx, visit.person, name, engagement.VIEWED, page)


@router.api_route("/{name}", methods=["GET", "POST"])
@router.api_route("/{name}/{rest:path}", methods=["GET", "POST"])
def component_page(
    request: Request, token: str, name: str, posted: Annotated[Fields | None, Depends(_fields_if_readable)]
) -> Response:
    with in_toolbox(request, token) as visit:
        factor = visit.factor_named(name)
        # Staff are not told: an entry from a tool would show that the person has that tool.
        if posted and any(is_urgent(visit.study, text) for _, text in posted.multi_items()):
            visit.safety.add(URGENT_WORDS)
        if asking := visit.ask_for_consent():
            return asking
        if not visit.toolbox.is_open:
            return visit.redirect_home()
        if posted is None:
            raise HTTPException(400, "The form could not be read.")
        tool = ToolVisit(visit, factor, posted)
        return _pages_of(tool.component).answer(tool, request.path_params.get("rest", ""))
