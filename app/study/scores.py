"""Scores in questionnaires.toml: values worked out from answers."""

from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from app.study.fields import Frozen, Name
from app.study.rules import Rule, key_of


def _fraction(value: object) -> object:
    if isinstance(value, str) and "/" in value:
        top, _, bottom = value.partition("/")
        if float(bottom) == 0:
            raise ValueError(f"{value} divides by zero")
        return float(top) / float(bottom)
    return value


class Part(Frozen):
    name: Name  # an item, or a score declared earlier
    # What each code is worth, lowest code first. "1.5/7" is a fraction.
    values: tuple[Annotated[float, BeforeValidator(_fraction)], ...] = ()
    weight: float = 1
    power: int = 1
    wave: Name | None = None  # the wave or staff form whose value is meant

    @cached_property
    def key(self) -> str:
        return key_of(self.name, self.wave)


class Score(Frozen):
    """A sum or a product of parts, perhaps looked up in a table; or 1 or 0 by a rule."""

    label: str
    sum: tuple[Part, ...] = ()
    product: tuple[Part, ...] = ()
    rule: Rule | None = None
    constant: float | None = None  # added to a sum, multiplied into a product
    table: dict[int, float] = {}

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if [bool(self.sum), bool(self.product), self.rule is not None].count(True) != 1:
            raise ValueError("a score has exactly one of sum, product and rule")
        return self

    @cached_property
    def references(self) -> frozenset[tuple[str | None, str]]:
        """Each name with its wave, which is None for the form at hand."""
        parts = ((part.wave, part.name) for part in self.sum or self.product)
        return frozenset(self.rule.references() if self.rule else parts)

    @cached_property
    def names(self) -> frozenset[str]:
        """All that it reads, in whatever wave."""
        return frozenset(name for _, name in self.references)

    @cached_property
    def own_names(self) -> frozenset[str]:
        return frozenset(name for wave, name in self.references if wave is None)

    @cached_property
    def waves(self) -> frozenset[str]:
        return frozenset(wave for wave, _ in self.references if wave)

    @cached_property
    def needs(self) -> tuple[str, ...]:
        """The keys without whose values it is missing. That something is not answered is itself a value."""
        if self.rule:
            return tuple(rule.key for _, rule in self.rule.comparisons() if rule.answered is None)
        return tuple(part.key for part in self.sum or self.product)

    def belongs_in(self, form: str, forms: Iterable[str]) -> bool:
        """A wave has no change from itself. If every part names its wave, the last of those has the score."""
        if self.own_names:
            return not any((form, name) in self.references for name in self.own_names)
        return [each for each in forms if each in self.waves][-1:] == [form]
