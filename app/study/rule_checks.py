"""Checks one rule: each name in it is known where the rule stands, and suits its comparison."""

import math
import re
from collections.abc import Sequence

from app.study.component_data import crossings
from app.study.files import Reader
from app.study.questionnaires import Item, Questionnaires
from app.study.rules import ARM, SIGNUP_CODE, Rule, Value, key_of
from app.study.study import Study


def check_rule(
    forms: Questionnaires,
    rule: Rule,
    known: set[str],
    reader: Reader,
    file: str,
    place: str,
    study: Study | None = None,
) -> None:
    """With the study, the rule may also name the arm, a component and the sign-up code."""
    for name, comparison in rule.comparisons():
        item = forms.items.get(name)
        if study and comparison.key in study.person_names:
            if cause := _misfit_for_person(study, name, comparison):
                reader.complain(file, place, cause)
        elif comparison.wave and comparison.key not in known:
            reader.complain(file, place, not_in_wave(name, comparison.wave))
        elif comparison.key not in known:
            reader.complain(file, place, f"{name!r} is not an item or a score that is known by then")
        elif cause := _misfit(name, comparison, item):
            reader.complain(file, place, cause)


def check_rule_on_facts(study: Study, rule: Rule, reader: Reader, file: str, place: str) -> None:
    """For a rule that reads `facts_about`."""
    forms = study.questionnaires
    check_rule(forms, rule, {*forms.items, *forms.scores, *wave_keys(study)}, reader, file, place, study)


def check_tailoring_rule(
    study: Study, rule: Rule | None, reader: Reader, file: str, place: str, component: str | None = None
) -> None:
    """For a rule that `Relevance` reads. Of the components' data it may name only that of its own."""
    if rule is None:
        return
    before = len(reader.problems)
    check_rule_on_facts(study, rule, reader, file, place)
    for cause in crossings(study, rule, component) if len(reader.problems) == before else ():
        reader.complain(file, place, cause)


def wave_keys(study: Study) -> set[str]:
    """All that can be named together with a wave."""
    forms = study.questionnaires
    waves = forms.forms.keys() & study.answered_once
    return {key_of(name, w) for w in waves for name in forms.with_their_scores(forms.items_of(w), w)}


def not_in_wave(name: str, wave: str | None) -> str:
    return f"{wave!r} is not a wave or a staff form that gives {name} by then"


def can_be_met(name: str, comparison: Rule, item: Item | None) -> bool:
    values: Sequence[Value]
    if comparison.answered is not None:
        return True
    if item and item.codes:
        values = item.codes
    elif item and not item.is_numeric:
        return True
    else:
        limits = (*comparison.values, *comparison.limits.values())
        near = [
            limit + step for limit in limits if isinstance(limit, int | float) for step in (-1e-6, 0, 1e-6)
        ]
        low, high = item.limits if item else (-math.inf, math.inf)
        values = [min(max(value, low), high) for value in near]
    return any(comparison.holds({comparison.key: value}) for value in values)


def _misfit_for_person(study: Study, name: str, comparison: Rule) -> str | None:
    arms = [study.design.arm(number).id for number in study.design.arms]
    choices: dict[str, Sequence[Value]] = {ARM: arms, SIGNUP_CODE: study.protocol.enrolment.codes}
    values = choices.get(name, (0, 1))
    if comparison.orders or comparison.includes is not None or not {*comparison.values} <= {*values}:
        return f"compare {name} by equals or one_of with {', '.join(map(str, values))}"
    return None


def _misfit(name: str, comparison: Rule, item: Item | None) -> str | None:
    """Why the comparison does not suit the item, or the score if there is no item."""
    if item and not item.item_type.is_asked:
        return f"{name} is descriptive text, which has no answer"
    is_date, takes_several = bool(item and item.type == "date"), bool(item and item.item_type.takes_several)
    if takes_several and (comparison.values or comparison.orders):
        return f"{name} takes several answers; compare it with includes"
    if comparison.includes is not None and not takes_several:
        return f"includes is for checkboxes; compare {name} with equals or one_of"
    if item and comparison.orders and not (item.is_numeric or is_date):
        return f"{name} is not a number; compare it with equals"
    if any(isinstance(limit, str) != is_date for limit in comparison.limits.values()) or (
        is_date and not all(re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)) for value in comparison.values)
    ):
        return f"compare {name} with {'a date such as 2025-03-04' if is_date else 'a number'}"
    if item and item.codes:
        wrong = [value for value in comparison.values if value not in item.codes]
        if comparison.includes is not None and str(comparison.includes) not in map(str, item.codes):
            wrong.append(comparison.includes)
        if wrong:
            return f"{wrong[0]!r} is not a code of {name}"
    return None
