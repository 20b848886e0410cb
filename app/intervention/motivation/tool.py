"""This module connects the motivation tool to the rest of the trial."""

from dataclasses import replace

from app.intervention.components import Component
from app.intervention.form_input import Worksheet, text_field
from app.intervention.library import progress
from app.intervention.library.tool import TOOL as LIBRARY
from app.intervention.models import Note
from app.intervention.motivation.content import MotivationContent
from app.intervention.motivation.costs import calculator
from app.intervention.tool import UpNext
from app.study.content import GENERAL


def _worksheets(component: Component) -> list[Worksheet]:
    content = component.content_as(MotivationContent)
    costs = component.relevance.own_first(content.costs)
    needed, free = (
        text_field(content.settings.max_length),
        text_field(content.settings.max_length, optional=True),
    )
    return [
        *([calculator(costs)] if costs else []),
        Worksheet("balance", dict.fromkeys(("stay_pros", "stay_cons", "change_pros", "change_cons"), free)),
        Worksheet("futures", {"unchanged": needed, "changed": needed}),
        Worksheet("commitment", {"promise": needed, "reason": free}),
    ]


def _up_next(component: Component) -> UpNext | None:
    priced = {cost.behaviour for cost in component.content_as(MotivationContent).costs}
    costs_nothing = priced.isdisjoint({GENERAL, *component.own_behaviours})
    return progress.up_next(component, unsuitable=("exercise/costs",) if costs_nothing else ())


TOOL = replace(
    LIBRARY,
    icon="M12 20S3.5 15 3.5 9A4.5 4.5 0 0 1 12 7a4.5 4.5 0 0 1 8.5 2c0 6-8.5 11-8.5 11z",
    worksheets=_worksheets,
    up_next=_up_next,
    tables=(Note,),
)
