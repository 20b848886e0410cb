"""This module asks a person's components what is next for the home page, and for their closing summary."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache

from sqlalchemy.orm.attributes import set_committed_value

from app.intervention.components import Component, components_of
from app.intervention.relevance import Relevance
from app.intervention.tool import UpNext, tool_named
from app.intervention.toolbox_state import ToolboxState
from app.participants.models import Participant
from app.service import Tx
from app.study.protocol import Factor
from app.study.study import Study

_KEPT_SECONDS = 300  # It divides every zone's offset, so that no line outlives its day.


@contextmanager
def _reading_in(person: Participant, language: str) -> Iterator[None]:
    """Tools write in the person's language. A page can be read in another, which must not be saved."""
    usual = person.language
    set_committed_value(person, "language", language)
    try:
        yield
    finally:
        set_committed_value(person, "language", usual)


def _sharing_answers(components: list[Component]) -> list[Component]:
    """Components that may read the same answers get one `relevance`, so that those are loaded once."""
    shared: dict[bool, Relevance] = {}
    for each in components:
        vars(each)["relevance"] = shared.setdefault(each.relevance.blinded, each.relevance)
    return components


def up_next(tx: Tx, toolbox: ToolboxState, language: str) -> list[tuple[Factor, UpNext]]:
    """Returns a line from each of the running components: first what is due, then own behaviours.

    None is left out for lack of room, or one component's exposure would depend on the others.
    The lines are kept until the person does something in a component, and for a few minutes at most.
    """
    person, factors = toolbox.person, toolbox.factors
    when = (tx.now.timestamp() // _KEPT_SECONDS, toolbox.week, toolbox.last_action)
    who = (person.id, language, person.paused_at, person.is_reachable, *(factor.id for factor in factors))
    if not (kept := _kept_lines(tx.study, who, when)):
        kept[:] = _work_out(tx, person, factors, language)
    return list(kept)


@lru_cache(maxsize=2048)
def _kept_lines(_study: Study, _who: Hashable, _when: Hashable) -> list[tuple[Factor, UpNext]]:
    return []


def _work_out(
    tx: Tx, person: Participant, factors: Iterable[Factor], language: str
) -> list[tuple[Factor, UpNext]]:
    components = _sharing_answers([Component(tx, person, factor) for factor in factors])
    with _reading_in(person, language):
        steps = [(each.factor, step) for each in components if (step := tool_named(each.tool).up_next(each))]
    own = components[-1].own_behaviours if steps else ()
    return sorted(steps, key=lambda pair: (not pair[1].is_due, pair[1].behaviour not in own))


def summary(tx: Tx, person: Participant, language: str) -> list[tuple[Factor, list[str]]]:
    """Leaves out a component that the person did not use, so that nobody is told what they missed."""
    with _reading_in(person, language):
        said = [
            (each.factor, list(tool_named(each.tool).summary(each))) for each in components_of(tx, person)
        ]
    return [(factor, lines) for factor, lines in said if lines]
