"""This module suggests a page or an exercise in a library, and sums up how the library was used.

The tools `motivation` and `skills` are libraries too.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, zip_longest
from typing import NamedTuple

from app.intervention import engagement, notes, progress
from app.intervention.components import Component
from app.intervention.library import library
from app.intervention.library.content import LibraryPage
from app.intervention.models import Note
from app.intervention.tool import UpNext
from app.lazy import lazy
from app.messaging import component_texts
from app.study.content import GENERAL
from app.study.explainers import Explainer
from app.study.fields import Text

_DO = "do"


class _Suggestion(NamedTuple):
    verb: str  # This names the wording.
    title: Text
    page: str
    behaviour: str


@dataclass
class _Use:
    """Reads what the person has done when the first suggestion needs it."""

    component: Component

    @lazy
    def _viewed(self) -> set[str]:
        return engagement.pages_viewed(self.component.tx, self.component.person, self.component.id)

    @lazy
    def _written(self) -> set[str]:
        return {f"exercise/{note.kind}" for note in self.component.saved(Note)}

    def includes(self, suggestion: _Suggestion) -> bool:
        return suggestion.page in (self._written if suggestion.verb == _DO else self._viewed)


def _exercises(component: Component) -> list[_Suggestion]:
    words = component.tx.study.words
    return [
        _Suggestion(_DO, words[f"{component.tool}.{kind}.title"], f"exercise/{kind}", GENERAL)
        for kind in notes.worksheets(component)
    ]


def _pages(component: Component) -> list[_Suggestion]:
    """Returns the explainers and then the pages that fit the person."""
    pieces: list[tuple[str, Explainer | LibraryPage]] = [
        *(("watch", explainer) for explainer in library.explainers_of(component)),
        *(("read", page) for page in library.pages_of(component)),
    ]
    return [_Suggestion(verb, piece.title, f"{verb}/{piece.id}", piece.behaviour) for verb, piece in pieces]


def _alternate(*lists: list[_Suggestion]) -> list[_Suggestion]:
    return [each for each in chain.from_iterable(zip_longest(*lists)) if each]


def _rounds(component: Component, unsuitable: Collection[str]) -> tuple[list[_Suggestion], list[_Suggestion]]:
    """Returns the suggestions of the first round, and those of the rounds after it."""
    pages = _pages(component)
    topics = component.own_behaviours or [behaviour.id for behaviour in component.behaviours]
    by_topic = [[page for page in pages if page.behaviour == topic] for topic in topics]
    exercises = [each for each in _exercises(component) if each.page not in unsuitable]
    general = _alternate(exercises, [page for page in pages if page.behaviour == GENERAL])
    first = _alternate(*by_topic) + general or pages
    # A topic's pages are in the order of need, so the first ones do not come round again.
    return first, _alternate(general, [topic[-1] for topic in by_topic if topic]) or first


def up_next(component: Component, *, unsuitable: tuple[str, ...] = ()) -> UpNext | None:
    """Goes through the person's own behaviours, and then what is general. Others are not suggested.

    `unsuitable` holds the addresses of exercises that are of no use to the person.
    """
    first, later = component.relevance.remembered(
        (component.id, unsuitable), lambda: _rounds(component, unsuitable)
    )
    if not (
        turns := progress.in_turn(component, first if progress.week_of(component) < len(first) else later)
    ):
        return None
    use = _Use(component)
    chosen = next((each for each in turns if not use.includes(each)), turns[0])
    key = f"library.next_{chosen.verb}{'_again' * use.includes(chosen)}"
    return UpNext(component.word(key, title=_title(component, chosen)), chosen.page, chosen.behaviour)


def _title(component: Component, suggestion: _Suggestion) -> str:
    return component.tx.study.fill(suggestion.title, component.person.language)


def summary(component: Component) -> list[str]:
    use = _Use(component)
    opened = Counter(page.verb for page in _pages(component) if use.includes(page))
    lines = [progress.counted(component, f"library.summary_{verb}", count) for verb, count in opened.items()]
    if done := [_title(component, exercise) for exercise in _exercises(component) if use.includes(exercise)]:
        titles = progress.listed(component, done)
        lines.append(progress.counted(component, "library.summary_exercises", len(done), titles=titles))
    if texts := len(component_texts.sent(component.tx, component.person, component.id)):
        lines.append(progress.counted(component, "library.summary_texts", texts))
    return lines
