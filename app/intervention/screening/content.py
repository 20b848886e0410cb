"""This module defines what a study folder holds for the screening tool."""

from typing import Self

from pydantic import Field, model_validator

from app.study.content import Content, Piece
from app.study.fields import Frozen, Text, refuse_repeats
from app.study.files import Reader
from app.study.protocol import Factor
from app.study.rule_checks import check_rule
from app.study.rules import Rule
from app.study.study import Study
from app.study.toolbox import content_file


class PopulationFigure(Frozen):
    percent: float = Field(ge=0, le=100)
    text: Text  # with {{ percent }}
    credit: str
    when: Rule | None = None  # on baseline answers; the first figure that fits is shown


class Grade(Frozen):
    """Words for a value that misses the guideline by this much or more."""

    at_least: float | None = None  # for a guideline that is met below a limit
    below: float | None = None  # for a guideline that is met from a limit
    label: Text
    text: Text  # Markdown
    serious: bool = False

    @property
    def limit(self) -> float:
        return self.below or self.at_least or 0

    def covers(self, value: float) -> bool:
        return value < self.limit if self.at_least is None else value >= self.limit


class Milestone(Frozen):
    weeks: int = Field(ge=1)  # in a row within the guideline, after having missed it
    title: Text
    text: Text  # Markdown


class Relapse(Frozen):
    after_weeks: int = Field(1, ge=1)  # so many answers within the guideline come before it
    title: Text
    text: Text  # Markdown


class Measure(Piece):
    """A measure gives feedback on the item or score that `id` names."""

    title: Text
    unit: Text
    guideline: Text
    below: float | None = None  # the guideline is met below this, or from at_least
    at_least: float | None = None
    met: Text
    not_met: Text
    baseline_if: Rule | None = None  # when the baseline's answer can stand as the first
    population: tuple[PopulationFigure, ...] = ()
    grades: tuple[Grade, ...] = ()
    streak: Text | None = None  # with {{ weeks }}, which is 2 or more
    milestones: tuple[Milestone, ...] = ()
    relapse: Relapse | None = None

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if (self.below is None) == (self.at_least is None):
            raise ValueError("a measure has exactly one of below and at_least")
        key, other = ("at_least", "below") if self.at_least is None else ("below", "at_least")
        for number, grade in enumerate(self.grades, 1):
            if getattr(grade, key) is None or getattr(grade, other) is not None:
                raise ValueError(
                    f"grades[{number}] needs {key} and no {other}, since the measure has {other}"
                )
            if grade.limit != self.limit and self.is_met(grade.limit):
                raise ValueError(
                    f"grades[{number}].{key} lies within the guideline, whose limit is {self.limit:g}"
                )
        refuse_repeats((f"{grade.limit:g}" for grade in self.grades), "grades: limit")
        refuse_repeats((milestone.weeks for milestone in self.milestones), "milestones: weeks")
        return self

    @property
    def limit(self) -> float:
        return self.below or self.at_least or 0

    def is_met(self, value: float) -> bool:
        return value < self.limit if self.at_least is None else value >= self.limit

    def grade_of(self, value: float) -> Grade | None:
        """Returns the furthest grade that the value has reached."""
        covering = (grade for grade in self.grades if grade.covers(value))
        return max(covering, key=lambda grade: abs(grade.limit - self.limit), default=None)

    def review_facts(self) -> list[str]:
        beyond = "from" if self.at_least is None else "below"
        return [
            *super().review_facts(),
            f"met {'below' if self.at_least is None else 'from'} {self.limit:g}",
            *(f"{each.percent:g}% for {each.when or 'everyone'} ({each.credit})" for each in self.population),
            *(
                f"grades[{number}] {beyond} {grade.limit:g}{', serious' if grade.serious else ''}"
                for number, grade in enumerate(self.grades, 1)
            ),
            *(f"milestones[{number}] at week {each.weeks}" for number, each in enumerate(self.milestones, 1)),
            *([f"relapse after {self.relapse.after_weeks} within the guideline"] if self.relapse else []),
        ]


class ScreeningContent(Content):
    has_weekly_form = True

    measures: tuple[Measure, ...] = Field(min_length=1)

    def placeholders_at(self, place: str) -> set[str]:
        if place.endswith(".streak"):
            return {"weeks"}
        return {"percent"} if ".population[" in place else set()

    def check_references(self, study: Study, factor: Factor, at_baseline: set[str], reader: Reader) -> None:
        forms, file = study.questionnaires, content_file(factor)
        if factor.id not in forms.forms or factor.id in study.protocol.wave_ids:
            cause = "a screening needs a form of its own name, apart from waves"
            reader.complain("questionnaires.toml", f"forms.{factor.id}", cause)
            return
        numbers = {name for name in forms.items_of(factor.id) if forms.items[name].is_numeric}
        for measure in self.measures:
            place = f"measures[{measure.id}]"
            if measure.id not in (*numbers, *forms.scores_of(factor.id)):
                reader.complain(file, place, f"is not a numeric item or a score of the form {factor.id}")
            for rule in filter(None, (measure.baseline_if, *(figure.when for figure in measure.population))):
                check_rule(forms, rule, at_baseline, reader, file, place)


CONTENT = ScreeningContent
