"""Scores. One with a missing part is missing, never zero."""

import math
from collections.abc import Mapping

from app.study.questionnaires import Questionnaires
from app.study.rules import Value, Values
from app.study.scores import Part, Score


def with_scores(
    forms: Questionnaires, answers: Values, form: str = "", keys: Mapping[str, str] | None = None
) -> dict[str, Value | None]:
    """The answers, and every score of the study.

    `keys` has the names that are also read with the form's own wave, each with that key.
    """
    keys = keys or {}
    values = {**answers, **{key: answers.get(name) for name, key in keys.items()}}
    for name, score in forms.scores.items():
        complete = score.own_names <= values.keys() and None not in map(values.get, score.needs)
        belongs = complete and (not score.waves or score.belongs_in(form, forms.forms))
        values[name] = _score(forms, score, values) if belongs else None
        if name in keys:
            values[keys[name]] = values[name]
    return values


def _score(forms: Questionnaires, score: Score, values: Values) -> int | float | None:
    if score.rule:
        return int(score.rule.holds(values))
    try:
        terms = [_worth(forms, part, values[part.key]) for part in score.sum or score.product]
    except ZeroDivisionError:
        return None
    constant = [] if score.constant is None else [score.constant]
    # Rounded, so that a sum of sevenths falls on the right side of a threshold.
    total = round(math.fsum(terms + constant) if score.sum else math.prod(terms + constant), 10)
    if score.table:
        return score.table.get(round(total))
    return total if total % 1 else int(total)


def _worth(forms: Questionnaires, part: Part, value: Value | None) -> float:
    assert isinstance(value, int | float)
    if part.values:
        value = part.values[sorted(forms.items[part.name].codes).index(value)]
    return float(part.weight * value**part.power)
