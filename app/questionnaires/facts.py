"""What is known about a person, for rules and for placeholders in questions and texts."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import sqlalchemy as sa

from app.db.prepared import Prepared
from app.participants.date_models import DateChange
from app.participants.models import Participant
from app.questionnaires.forms import form_of
from app.questionnaires.models import Answer, Response
from app.questionnaires.scoring import with_scores
from app.questionnaires.values import stored_value
from app.randomisation.blocks import Allocation
from app.service import Tx
from app.study.rules import ARM, SIGNUP_CODE, Value, Values, key_of
from app.study.study import Study

Facts = dict[str, Value | None]
Occasion = tuple[str, str]  # a form, and which time it was answered; empty unless the form repeats


def results_across(study: Study, answers: Mapping[Occasion, Values]) -> dict[Occasion, Facts]:
    """One person's answers and scores in each form, where gates and scores may name the other waves."""
    named: Facts = {}
    # A named value may itself rest on another wave. Each round settles at least one more.
    for _ in range(len(study.named_values) + 1):
        results = {key: _results(study, key[0], given, named) for key, given in answers.items()}
        found = {
            key_of(name, wave): results[wave, ""].get(name)
            for wave, name in study.named_values
            if (wave, "") in results
        }
        if found == named:
            break
        named = found
    return results


def _results(study: Study, form: str, answers: Values, named: Values) -> Facts:
    if form not in study.questionnaires.forms:  # items that a component asks one at a time
        return with_scores(study.questionnaires, answers)
    return form_of(study, form).given(named).results(answers)


def facts_about(
    tx: Tx, participant_id: str, *, blinded: bool = False, without: Occasion | None = None
) -> Facts:
    """Returns the person's values by name.

    An item or a score has its value from the form that was begun last among those that give it one.
    A personal date is as it was last given or moved.
    "baseline.weight" is that of one wave or staff form. There are also `signup_code`, `arm`, and 1 or 0 for
    each component. `blinded` leaves out all that could show the arm.
    """
    return stored_facts(tx, participant_id, blinded=blinded).worked_out(tx.study, without)


class StoredFacts(NamedTuple):
    """What the database holds. While this is the same, so are the facts."""

    blinded: bool
    answers: tuple[tuple[str, str, str, str | None], ...]  # the form, the occasion, the item and its value
    about_the_person: tuple[tuple[str, Value | None], ...]
    dates: tuple[tuple[str, Value | None], ...]

    def worked_out(self, study: Study, without: Occasion | None = None) -> Facts:
        items, answers = study.questionnaires.items, dict[Occasion, Facts]()
        for form, occasion, name, stored in self.answers:
            if name in items:  # an outdated process does not know a new item
                answers.setdefault((form, occasion), {})[name] = stored_value(items[name], stored)
        facts, hidden = dict(self.about_the_person), study.arm_dependent if self.blinded else ()
        for (form, occasion), results in results_across(study, answers).items():
            for name, value in results.items():
                if value is None or "." in name or name in hidden:
                    continue
                if (form, occasion) != without:
                    facts[name] = value
                if form in study.answered_once:
                    facts[key_of(name, form)] = value
        return facts | dict(self.dates)


def stored_facts(tx: Tx, participant_id: str, *, blinded: bool) -> StoredFacts:
    return StoredFacts(
        blinded,
        tuple(_answers_in(tx.study.answered_once if blinded else None).rows(tx.db, person=participant_id)),
        tuple(_about_the_person(tx, participant_id, blinded).items()),
        tuple(_personal_dates(tx, participant_id, blinded).items()),
    )


@cache
def _answers_in(forms: tuple[str, ...] | None) -> Prepared:
    return Prepared(
        sa.select(Response.form, Response.occasion, Answer.item, Answer.value)
        .join(Answer, Answer.response_id == Response.id)
        .where(Response.subject_id == sa.bindparam("person"), Answer.superseded_at.is_(None))
        .where(sa.true() if forms is None else Response.form.in_(sorted(forms)))
        .order_by(Response.started_at, Response.id)
    )


def unblinding_dates(study: Study) -> set[str]:
    """The dates that only some arms can move. A tool that links to dates says which they are."""
    return {
        name
        for component, content in study.toolbox.content.items()
        if hasattr(content, "unblinding_dates")
        for name in content.unblinding_dates(study, component)
    }


def _personal_dates(tx: Tx, participant_id: str, blinded: bool) -> Facts:
    if not tx.study.protocol.dates:
        return {}
    hidden = unblinding_dates(tx.study) if blinded else set()
    changes = sa.select(DateChange.date_id, DateChange.falls_on).filter_by(participant_id=participant_id)
    latest = dict(tx.db.execute(changes.order_by(DateChange.revision)).all())
    return {name: day.isoformat() for name, day in latest.items() if day and name not in hidden}


def _about_the_person(tx: Tx, participant_id: str, blinded: bool) -> Facts:
    person, design = tx.db.get(Participant, participant_id), tx.study.design
    facts: Facts = {SIGNUP_CODE: person.signup_code if person else None}
    if not blinded and (allocation := tx.db.get(Allocation, participant_id)):
        facts |= {ARM: design.arm(allocation.arm).id, **design.indicators(allocation.arm)}
    return {name: value for name, value in facts.items() if name in tx.study.person_names}
