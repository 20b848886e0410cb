"""A `Component` joins a participant to one factor that they were allocated. Every tool works through it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, TypeVar

from app.db import random_id, rows_with
from app.errors import NotFound
from app.intervention import engagement, period
from app.intervention.models import SavedItem
from app.intervention.relevance import P, Relevance
from app.lazy import lazy
from app.participants.models import Participant
from app.randomisation.factorial import factors_of
from app.service import Tx
from app.study.content import Content
from app.study.protocol import Behaviour, Factor
from app.study.rules import Rule

C = TypeVar("C", bound=Content)
K = TypeVar("K", bound=SavedItem)


@dataclass(frozen=True)
class Component:
    """The caller must hold the participant's lock to change anything through it."""

    tx: Tx
    person: Participant
    factor: Factor
    only_reads: bool = False  # Nothing that the person saved will change, so each list is read once.
    _lists: dict[Hashable, Any] = field(default_factory=dict, compare=False)

    @property
    def id(self) -> str:
        return self.factor.id

    @property
    def tool(self) -> str:
        return self.factor.tool

    @property
    def content(self) -> Content:
        return self.tx.study.toolbox.content[self.id]

    @property
    def today(self) -> date:
        return self.tx.study.calendar.day(self.tx.now)

    @property
    def starts_at(self) -> datetime:
        return period.of_component(self.tx.study, self.person, self.id).starts_at

    @property
    def ends_at(self) -> datetime:
        return period.of_component(self.tx.study, self.person, self.id).ends_at

    @property
    def is_running(self) -> bool:
        return self.tx.now in period.of_component(self.tx.study, self.person, self.id)

    @lazy
    def relevance(self) -> Relevance:
        """Only the tool that asks the weekly form can read its answers."""
        return Relevance(self.tx, self.person, blinded=not self.content.has_weekly_form)

    @property
    def behaviours(self) -> list[Behaviour]:
        """The behaviours that apply to the person, their own first."""
        return self.relevance.behaviours

    @property
    def own_behaviours(self) -> list[str]:
        """The ids of the behaviours that made the person eligible."""
        return self.relevance.own_behaviours

    def applies(self, rule: Rule | None) -> bool:
        return self.relevance.applies(rule)

    def fitting(self, pieces: Iterable[P]) -> list[P]:
        """Keeps, in order, the pieces whose rule holds and whose behaviour applies to the person."""
        return self.relevance.fitting(pieces)

    def content_as(self, shape: type[C]) -> C:
        assert isinstance(self.content, shape), f"the tool {self.tool} has no such content"
        return self.content

    def word(self, key: str, /, **values: object) -> str:
        return self.tx.study.word(key, self.person.language, **values)

    def record(self, action: str, page: str = "") -> None:
        engagement.record(self.tx, self.person, self.id, action, page)

    def saved(self, model: type[K], **equal: Any) -> list[K]:
        """Returns the participant's rows in this component, oldest first."""
        if (key := (model, *equal.items())) not in self._lists or not self.only_reads:
            whose = {"participant_id": self.person.id, "component": self.id}
            self._lists[key] = rows_with(self.tx.db, model, "position", **whose, **equal)
        return list(self._lists[key])

    def find(self, model: type[K], item_id: str, **equal: Any) -> K:
        # Compared here: an address may hold characters that PostgreSQL refuses.
        if (found := next((row for row in self.saved(model, **equal) if row.id == item_id), None)) is None:
            raise NotFound("There is no such page.")
        return found

    def add(self, model: type[K], **values: Any) -> K:
        row = model(
            id=random_id("k"),
            participant_id=self.person.id,
            component=self.id,
            position=max((row.position for row in self.saved(model)), default=0) + 1,
            created_at=self.tx.now,
            **values,
        )
        self.tx.db.add(row)
        return row


def components_of(tx: Tx, person: Participant) -> list[Component]:
    """Returns the components that the participant was allocated, in the study's order, running or not."""
    present = factors_of(tx, person.id)
    return [Component(tx, person, factor) for factor in tx.study.protocol.factors if factor.id in present]


def component_named(tx: Tx, person: Participant, factor_id: str) -> Component:
    """Does not check the allocation, because only an allocated component can have planned a task."""
    return Component(
        tx, person, next(factor for factor in tx.study.protocol.factors if factor.id == factor_id)
    )
