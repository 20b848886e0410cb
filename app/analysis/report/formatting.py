"""Formats numbers and intervals as text, on each model family's scale."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from app.analysis.layout import Layout
from app.analysis.notable import excludes_null
from app.analysis.plan import Outcome, Plan
from app.analysis.report.document import Cell, Tone

Json = dict[str, Any]

FOREST_CAPTION = "Medians with 50% and 95% intervals. The band is the margin of a negligible effect."
TONES: dict[str, Tone] = {"effect": "good", "harm": "bad", "futility": "neutral", "no verdict": "muted"}


class Names:
    """Looks up the plan and the display labels that are stored in a result."""

    def __init__(self, result: Json) -> None:
        self.plan = Plan.model_validate(result["plan"])
        self.layout = Layout.from_stored(result)
        self.factors, self.noun = list(self.layout.factors), self.layout.noun
        self.groups = "Clusters" if self.layout.is_clustered else "People"
        self.outcomes = {outcome.column: outcome for outcome in self.plan.outcomes}

    def __call__(self, name: str) -> str:
        column, _, level = name.partition("[")
        if level:
            return f"{self.plan.label(column)}: {level[:-1] or 'not known'}"
        return self.plan.label(name, self.layout.labels.get(name))

    @property
    def comparison(self) -> str:
        control = self.layout.control
        return (
            f"each arm against the control ({self(control)})"
            if control
            else "with the component against without"
        )

    @property
    def shared_waves(self) -> str:
        """Says which waves a term applies to that does not differ by wave."""
        return "at the last wave with enough answers" if self.layout.is_clustered else "common to all waves"


@dataclass(frozen=True)
class Scale:
    name: str
    ratio: bool = False
    unit: float = 1.0

    def __call__(self, coefficient: float) -> float:
        return math.exp(min(coefficient, 700)) if self.ratio else coefficient * self.unit

    def point(self, estimate: Json) -> str:
        return number(self(estimate["median"]), self._places(estimate))

    def interval(self, estimate: Json, level: int = 95) -> str:
        return " to ".join(number(self(end), self._places(estimate)) for end in estimate[f"interval_{level}"])

    def cell(self, estimate: Json) -> Cell:
        """Shows the median above its 95% interval, marked if the interval excludes a null effect."""
        if "reason" in estimate:
            return Cell("–", "muted")
        return Cell(
            self.point(estimate), "neutral" if excludes_null(estimate) else None, self.interval(estimate)
        )

    def _places(self, estimate: Json) -> int:
        """Returns enough decimal places to show the interval's width to two significant figures."""
        low, high = (self(end) for end in estimate["interval_95"])
        places = 1 - math.floor(math.log10(high - low)) if high > low else 2
        # The least is a hundredth of an SD, so that an outcome's estimates mostly have the same places.
        return min(max(places, 2 - math.floor(math.log10(self.unit)), 0), 4)


PLAIN = Scale("Difference")
ODDS_RATIO = Scale("Odds ratio", ratio=True)


def model_scale(outcome: Outcome) -> Scale:
    if outcome.family == "normal":
        return Scale("Difference in SDs")
    return Scale("Rate ratio", ratio=True) if outcome.family == "negbin" else ODDS_RATIO


def own_scale(outcome: Outcome, unit: float | None) -> Scale:
    """Works like `model_scale`, but gives a normal outcome in its own units."""
    if outcome.family != "normal" or unit is None:
        return model_scale(outcome)
    return Scale("Difference in log(1 + value)" if outcome.log else "Difference", unit=unit)


def number(value: float | None, places: int = 2) -> str:
    return "–" if value is None else f"{value:z,.{places}f}".replace("-", "−")


def probability(value: float) -> str:
    """Formats a probability, never as exactly 0 or 1, since a finite sample cannot show certainty."""
    return ">99.9%" if value > 0.999 else "<0.1%" if value < 0.001 else f"{value:.1%}"


def share(count: int, total: int) -> str:
    return f"{count:,} ({count / total:.0%})" if total else "–"


def mean_and_sd(found: Json) -> str:
    return f"{number(found['mean'], 1)} ({number(found['sd'], 1)})" if "mean" in found else "–"


def median_and_quartiles(found: Json) -> str:
    if "quartiles" not in found:
        return "–"
    lower, median, upper = (number(value, 1).removesuffix(".0") for value in found["quartiles"])
    return f"{median} [{lower}–{upper}]"


def typical(found: Json, outcome: Outcome | None) -> str:
    """Formats a share for a binary outcome, a median for a skewed one, and otherwise a mean."""
    if outcome and outcome.family == "logit" and "mean" in found:
        return share(round(found["mean"] * found["n"]), found["n"])
    skewed = outcome is not None and (outcome.is_count or outcome.log)
    return median_and_quartiles(found) if skewed else mean_and_sd(found)


def typical_measure(outcome: Outcome) -> str:
    if outcome.family == "logit":
        return "number (%) with a yes"
    return "median [quartiles]" if outcome.is_count or outcome.log else "mean (SD)"


def sentence(reason: str) -> str:
    return f"{reason[0].upper()}{reason[1:]}."


def dagger(estimate: Json) -> str:
    return "†" if "note" in estimate else ""


def verdict_cell(row: Json, detail: str = "") -> Cell:
    text = row["verdict"].capitalize() + ("*" if row.get("borderline") else "") + dagger(row)
    return Cell(text, TONES.get(row["verdict"]), detail)


def footnotes(estimates: Iterable[Json]) -> str:
    """Explains each `dagger`, in words that follow on a table's note."""
    notes = dict.fromkeys(estimate["note"] for estimate in estimates if "note" in estimate)
    return "".join(f" † {sentence(note)}" for note in notes)


def no_estimate(reason: str, span: int) -> Cell:
    return Cell(f"No estimate: {reason}", "muted", span=span)


def diagnostics_row(fit: Json) -> list[object]:
    check = (
        f"k-hat {number(fit['k_hat'])}"
        if "k_hat" in fit
        else f"R-hat {fit['r_hat']:.3f}"
        if "r_hat" in fit
        else "–"
    )
    trusted = Cell("Yes") if fit["reliable"] else Cell("No", "bad", fit["problem"])
    return [
        fit["method"],
        f"{fit['people']:,}",
        f"{fit['rows']:,}",
        f"{fit['effective_size']:,.0f}",
        check,
        trusted,
    ]


DIAGNOSTICS_HEADER = ["Method", "People", "Answers", "Effective size", "Check", "Reliable"]


def diagnostics_header(names: Names) -> list[str]:
    """A fit counts the groups that have an intercept, and in a cluster trial those are the clusters."""
    return [names.groups if title == "People" else title for title in DIAGNOSTICS_HEADER]
