"""This module renders the toolbox's home page. Thousands open it at once, so each variant is cached."""

from collections.abc import Callable, Hashable
from weakref import WeakKeyDictionary

from fastapi import Response
from fastapi.responses import HTMLResponse
from markupsafe import escape

from app.intervention import closing, overview, period
from app.intervention.tool import UpNext
from app.study.protocol import Factor
from app.study.study import Study
from app.web.participant.visits import ToolboxVisit

# These markers replace the personal parts of the page, so that the cache holds nothing personal.
_ROOT, _CLOSES_ON, _ROWS = "\0root\0", "\0day\0", "\0rows\0"
# The cache holds at most one page for each language, condition, week and greeting.
_rendered: WeakKeyDictionary[Study, dict[Hashable, bytes]] = WeakKeyDictionary()
# The wording of the greeting, by the share of the toolbox's time that has passed.
_LEADS = {0.85: "home.lead_last", 0.55: "home.lead_late", 0.3: "home.lead_middle", 0.1: "home.lead_early"}


def _lead(visit: ToolboxVisit) -> str:
    if not visit.toolbox.is_open:
        return "home.closed_lead"
    if not visit.study.protocol.intervention.tailored:
        return "home.lead"
    runs = period.of_toolbox(visit.study, visit.person)
    passed = (visit.tx.now - runs.starts_at) / (runs.ends_at - runs.starts_at)
    first = "home.lead" if visit.toolbox.factors else "home.lead_without_components"
    return next((lead for share, lead in _LEADS.items() if passed >= share), first)


def menu_page(visit: ToolboxVisit) -> Response:
    if asking := visit.ask_for_consent():
        return asking
    toolbox = visit.toolbox
    if not toolbox.exists:
        return visit.page("own_page")
    is_tailored = toolbox.is_open and visit.study.protocol.intervention.tailored
    steps = overview.up_next(visit.tx, toolbox, visit.language) if is_tailored else []
    rows = "".join(_row(visit, factor, step) for factor, step in steps)
    page = _frame(visit, has_rows=bool(rows)).replace(_ROOT, escape(visit.root))
    return HTMLResponse(page.replace(_CLOSES_ON, escape(visit.day(toolbox.closes_at))).replace(_ROWS, rows))


def _frame(visit: ToolboxVisit, *, has_rows: bool) -> str:
    """Returns the page with markers for its personal parts."""
    toolbox, lead, has_summary = visit.toolbox, _lead(visit), closing.has_summary(visit.tx, visit.person)

    def render() -> str:
        root, visit.root = visit.root, _ROOT
        page = visit.html(
            "home",
            toolbox=toolbox,
            lead=lead,
            closes_on=_CLOSES_ON,
            up_next=_ROWS * has_rows,
            summary_path=closing.SUMMARY_PATH if has_summary else None,
        )
        visit.root = root
        return page

    if visit.request.scope["query_string"] or not toolbox.is_open:
        return render()
    factors = (factor.id for factor in toolbox.factors)
    return _cached(visit, (visit.number, toolbox.week, lead, has_rows, has_summary, *factors), render)


def _row(visit: ToolboxVisit, factor: Factor, step: UpNext) -> str:
    row = _cached(visit, factor.id, lambda: visit.html("up_next", factor=factor, href=_ROOT, line=_ROWS))
    href = visit.top(f"/{factor.id}/{step.page}" if step.page else f"/{factor.id}")
    return row.replace(_ROOT, escape(href)).replace(_ROWS, escape(step.line))


def _cached(visit: ToolboxVisit, variant: Hashable, render: Callable[[], str]) -> str:
    known = _rendered.setdefault(visit.study, {})
    if (key := (visit.language, variant)) not in known:
        known[key] = render().encode()  # A string with one dash takes two bytes for every letter.
    return known[key].decode()
