"""This module connects the screening tool to the rest of the trial."""

from app.intervention import engagement
from app.intervention.components import Component
from app.intervention.screening import overview, screening
from app.intervention.tool import SimulatedUser, Tool


def _simulate(component: Component, user: SimulatedUser) -> None:
    if not screening.is_due(component):
        return
    if user.chance.random() < 0.2:
        screening.skip(component)
    else:
        sheet = screening.sheet(component)
        screening.answer(component, user.answer(sheet), sheet)
        # The last answer leads to the feedback, and from there to the home page.
        if component.tx.study.protocol.intervention.tailored:
            component.record(engagement.VIEWED, "start")


TOOL = Tool(
    icon="M5 19v-5m7 5V9m7 10V4",
    simulate=_simulate,
    up_next=overview.up_next,
    summary=overview.summary,
    exports_text_bodies=True,
)
