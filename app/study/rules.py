"""Declared conditions on answers and scores."""

import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import date
from functools import cached_property, lru_cache
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from app.study.fields import Frozen, Name

Value = int | float | str
Values = Mapping[str, Value | None]

ARM, SIGNUP_CODE = "arm", "signup_code"  # what a rule can name besides items, scores and components
# Keys that the first release lacked. Unused, they stay out of the JSON that `wording_version` hashes.
_LATER_KEYS = ("wave", "one_of", "includes", "answered", "not_")
_ORDERS: dict[str, tuple[str, Callable[[Any, Any], bool]]] = {
    "at_least": (">=", operator.ge),
    "at_most": ("<=", operator.le),
    "above": (">", operator.gt),
    "below": ("<", operator.lt),
}


@lru_cache(maxsize=4096)  # so that the facts of many people share their keys
def key_of(name: str, wave: str | None) -> str:
    """Where a value is found among others: "weight", or "baseline.weight" for that of a named wave."""
    return f"{wave}.{name}" if wave else name


def _date_as_text(value: object) -> object:
    return value.isoformat() if type(value) is date else value


def _number_or_date(value: object) -> object:
    if not isinstance(value, str):
        return _date_as_text(value)
    try:
        return float(value)
    except ValueError:
        try:
            return date.fromisoformat(value).isoformat()
        except ValueError:
            raise ValueError(f"{value!r} is neither a number nor a date such as 2025-03-04") from None


_Compared = Annotated[Value, BeforeValidator(_date_as_text)]
_Limit = Annotated[float | str, BeforeValidator(_number_or_date)]


class Rule(Frozen):
    """Either comparisons on one name, or `all`, `any` or `not` of other rules.

    A comparison with a missing value is false, so `not` of it is true.
    """

    name: Name | None = None
    equals: _Compared | None = None
    at_least: _Limit | None = None
    at_most: _Limit | None = None
    above: _Limit | None = None
    below: _Limit | None = None
    all: tuple["Rule", ...] = ()
    any: tuple["Rule", ...] = ()
    wave: Name | None = None  # the wave or staff form whose value is meant
    one_of: tuple[_Compared, ...] | None = Field(None, min_length=1)
    includes: int | str | None = None  # a code that is ticked among checkboxes
    answered: bool | None = None
    not_: "Rule | None" = Field(None, alias="not")

    @model_serializer(mode="wrap")
    def _without_unused_later_keys(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        found = serialise(self).items()
        return {key.rstrip("_"): value for key, value in found if value is not None or key not in _LATER_KEYS}

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        compares = bool(self.values) or self.orders or self.includes is not None
        if [self.name is not None, bool(self.all), bool(self.any), bool(self.not_)].count(True) != 1:
            raise ValueError("a rule has exactly one of name, all, any and not")
        if (compares or self.answered is not None) != (self.name is not None):
            raise ValueError(
                "name goes with equals, at_least, at_most, above, below, one_of, includes or answered"
            )
        if self.wave and not self.name:
            raise ValueError("wave goes with name")
        if compares and self.answered is False:
            raise ValueError("what is not answered cannot be compared; join the two with any")
        return self

    @property
    def key(self) -> str:
        return key_of(self.name or "", self.wave)

    @property
    def parts(self) -> tuple["Rule", ...]:
        return (self.not_,) if self.not_ else self.all or self.any

    @property
    def values(self) -> tuple[Value, ...]:
        """Those that `equals` and `one_of` name."""
        return (*(() if self.equals is None else [self.equals]), *(self.one_of or ()))

    @cached_property
    def limits(self) -> dict[str, float | str]:
        return {order: limit for order in _ORDERS if (limit := getattr(self, order)) is not None}

    @property
    def orders(self) -> bool:
        return bool(self.limits)

    def holds(self, values: Values) -> bool:
        if self.name is not None:
            return self._is_met_by(values.get(self.key))
        if self.not_:
            return not self.not_.holds(values)
        return (all if self.all else any)(part.holds(values) for part in self.all or self.any)

    def verdict(self, values: Values, awaited: Collection[str] = ()) -> bool | None:
        """Gives None while a value that is still awaited could decide the rule."""
        if self.name is not None:
            return None if self.key in awaited else self._is_met_by(values.get(self.key))
        found = [part.verdict(values, awaited) for part in self.parts]
        if self.not_:
            return None if found[0] is None else not found[0]
        deciding = bool(self.any)
        return deciding if deciding in found else None if None in found else not deciding

    def _is_met_by(self, value: Value | None) -> bool:
        if value is None or self.answered is False:
            return value is None and self.answered is False
        for order, limit in self.limits.items():
            if isinstance(value, str) != isinstance(limit, str) or not _ORDERS[order][1](value, limit):
                return False
        return (
            self.equals in (None, value)
            and (self.one_of is None or value in self.one_of)
            and (self.includes is None or str(self.includes) in str(value).split(","))
        )

    def comparisons(self) -> Iterator[tuple[str, "Rule"]]:
        if self.name is not None:
            yield self.name, self
        for rule in self.parts:
            yield from rule.comparisons()

    def names(self) -> set[str]:
        """All that it reads, in whatever wave."""
        return {name for name, _ in self.comparisons()}

    def keys(self) -> set[str]:
        return {comparison.key for _, comparison in self.comparisons()}

    @property
    def reads_absence(self) -> bool:
        """Whether a missing value can be what makes it hold."""
        return bool(self.not_) or self.answered is False or any(rule.reads_absence for rule in self.parts)

    def references(self) -> set[tuple[str | None, str]]:
        """Each name with its wave, which is None for the form at hand."""
        return {(comparison.wave, name) for name, comparison in self.comparisons()}

    def within(self, form: str) -> "Rule":
        """The rule as that form reads it, where its own wave needs no naming."""
        return self.model_copy(
            update={
                "wave": None if self.wave == form else self.wave,
                "all": tuple(rule.within(form) for rule in self.all),
                "any": tuple(rule.within(form) for rule in self.any),
                "not_": self.not_ and self.not_.within(form),
            }
        )

    def __str__(self) -> str:
        if self.not_:
            return f"not {self.not_}" if self.not_.all or self.not_.any else f"not ({self.not_})"
        if self.name is None:
            return "(" + (" and " if self.all else " or ").join(map(str, self.parts)) + ")"
        tests = [] if self.equals is None else [f"= {_written(self.equals)}"]
        tests += [f"{_ORDERS[order][0]} {_written(limit)}" for order, limit in self.limits.items()]
        if self.one_of:
            tests.append(f"is one of [{', '.join(map(_written, self.one_of))}]")
        if self.includes is not None:
            tests.append(f"includes {self.includes}")
        if self.answered is not None:
            tests.append("is answered" if self.answered else "is not answered")
        subject = f"{self.name} at {self.wave}" if self.wave else self.name
        return " and ".join(f"{subject} {test}" for test in tests)


def _written(value: Value) -> str:
    return value if isinstance(value, str) else format(value, "g")
