"""This module stores the answers to the weekly screening and works out the feedback on them."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app.db.prepared import Prepared
from app.intervention import period
from app.intervention.components import Component
from app.intervention.models import Engagement
from app.intervention.screening.content import Measure, PopulationFigure, ScreeningContent
from app.participants.models import Participant
from app.questionnaires.forms import form_of
from app.questionnaires.models import Answer, Mode, Response
from app.questionnaires.sheets import Sheet
from app.questionnaires.values import stored_value
from app.study.questionnaires import BASELINE
from app.study.rules import Value, Values
from app.study.study import Study

_ANSWERED, _SKIPPED = "screened", "skipped"

# When the Participant of the enclosing query last answered or skipped a screening.
LAST_ANSWERED_OR_SKIPPED = (
    sa.select(sa.func.max(Engagement.at))
    .where(
        Engagement.participant_id == Participant.id,
        (Engagement.action == _ANSWERED) | (Engagement.action == _SKIPPED),
    )
    .scalar_subquery()
)
_LAST_OF_ONE = Prepared(
    sa.select(LAST_ANSWERED_OR_SKIPPED)
    .select_from(Participant)
    .where(Participant.id == sa.bindparam("person"))
)


def week_of(component: Component) -> int:
    return period.week_number(component.tx.study, component.person, component.tx.now)


def is_due_in_week(study: Study, person: Participant, week: int, last_done: datetime | None) -> bool:
    """Only an answer or a skip counts, so that opening the link changes nothing."""
    return week > 0 and (last_done is None or last_done < period.week_begins(study, person, week))


def is_due(component: Component) -> bool:
    tx, person = component.tx, component.person
    return is_due_in_week(tx.study, person, week_of(component), _LAST_OF_ONE.value(tx.db, person=person.id))


def sheet(component: Component) -> Sheet:
    """Returns this week's answer sheet."""
    return Sheet(component.tx, component.person.id, component.id, str(week_of(component)))


def answer(component: Component, values: Values, opened: Sheet | None = None) -> None:
    """Saves some or all of this week's answers."""
    week = opened or sheet(component)
    was_complete = week.is_complete
    week.save(values, mode=Mode.WEB, language=component.person.language)
    if week.is_complete and not was_complete:
        component.record(_ANSWERED, "questions")


def skip(component: Component) -> None:
    """Makes the link open the menu for the rest of the week. The questions can still be answered."""
    if is_due(component):
        component.record(_SKIPPED, "questions")


@dataclass(frozen=True)
class Feedback:
    measure: Measure
    by_week: dict[int, float]  # in order; week 0 is the baseline
    population: PopulationFigure | None

    @property
    def week(self) -> int:
        return max(self.by_week)

    @property
    def value(self) -> float:
        return self.by_week[self.week]

    @property
    def is_met(self) -> bool:
        return self.measure.is_met(self.value)

    @property
    def trend(self) -> str | None:
        """Says whether the latest answer is better than, the same as or worse than the one before."""
        if len(values := list(self.by_week.values())) < 2:
            return None
        gain = (values[-1] - values[-2]) * (-1 if self.measure.at_least is None else 1)
        return "better" if gain > 0 else "worse" if gain < 0 else "same"


def feedback(component: Component) -> list[Feedback]:
    results = _results_by_week(component)
    baseline, found = results.get(0, {}), []
    for measure in component.content_as(ScreeningContent).measures:
        by_week = {
            week: value
            for week, values in sorted(results.items())
            if isinstance(value := values.get(measure.id), int | float)
            and (week or not measure.baseline_if or measure.baseline_if.holds(baseline))
        }
        figure = next((f for f in measure.population if not f.when or f.when.holds(baseline)), None)
        if by_week:
            found.append(Feedback(measure, by_week, figure))
    return found


def _results_by_week(component: Component) -> dict[int, Values]:
    study = component.tx.study
    rows = component.tx.db.execute(
        sa.select(Response.occasion, Answer.item, Answer.value)
        .join(Answer, Answer.response_id == Response.id)
        .where(
            Response.subject_id == component.person.id,
            Response.form.in_((BASELINE, component.id)),
            Answer.superseded_at.is_(None),
        )
    )
    answers: dict[int, dict[str, Value | None]] = defaultdict(dict)
    for occasion, name, value in rows:
        if item := study.questionnaires.items.get(name):
            answers[int(occasion or 0)][name] = stored_value(item, value)
    return {
        week: form_of(study, component.id if week else BASELINE).results(given)
        for week, given in answers.items()
    }
