"""A tool describes itself to the rest of the trial with a `Tool`, named TOOL in its own tool.py."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from random import Random

from app.intervention.components import Component
from app.intervention.form_input import Worksheet
from app.intervention.models import ToolData
from app.questionnaires.sheets import Sheet
from app.schedule.tasks import Handler
from app.study.content import GENERAL
from app.study.rules import Values
from app.study.tools import TOOL_NAMES


@dataclass(frozen=True)
class SimulatedUser:
    chance: Random
    write: Callable[[], str]  # Each call draws from `chance`.
    answer: Callable[[Sheet], Values]


@dataclass(frozen=True)
class UpNext:
    """What is new or next for a person in a component. The home page shows it as a link."""

    line: str  # This is one short sentence of plain text, in the person's language.
    page: str = ""  # This follows the component's address, as "challenges". Empty means its first page.
    behaviour: str = GENERAL  # Lines about the person's own behaviours come before other lines.
    is_due: bool = False  # It waits for the person today, as a question does, and so comes first of all.


@dataclass(frozen=True)
class Tool:
    icon: str = ""  # This is an SVG path in a box of 24 by 24.
    simulate: Callable[[Component, SimulatedUser], None] = lambda *_: None  # It plays one visit to its pages.
    begin: Callable[[Component], None] = lambda _: None  # It runs when the participant is randomised.
    worksheets: Callable[[Component], Sequence[Worksheet]] = lambda _: ()
    # The next two only read, because a GET calls them. `up_next` runs on every view of the home page.
    up_next: Callable[[Component], UpNext | None] = lambda _: None
    # Whole sentences of plain text about the person's own use, or none if they have not used the component.
    # They are also read after the component has ended. Only screening may give figures on behaviour.
    summary: Callable[[Component], Sequence[str]] = lambda _: ()
    handlers: Mapping[str, Handler] = field(default_factory=dict)  # The keys are task kinds.
    tables: tuple[type[ToolData], ...] = ()
    exports_text_bodies: bool = False  # Leave this off if a text can quote what the participant wrote.


@cache
def tool_named(name: str) -> Tool:
    tool: Tool = import_module(f"app.intervention.{name}.tool").TOOL
    return tool


def tool_tables() -> list[type[ToolData]]:
    """Returns the tables of every tool, whether or not the study uses it."""
    return list(dict.fromkeys(table for name in TOOL_NAMES for table in tool_named(name).tables))
