"""What made-up people answer.

Behind each answer is a standard normal value: part lasts for the person, part is new each time, and part
is shared with items that follow the same trait. The item's spread turns it into an answer.
"""

import math
from bisect import bisect
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from hashlib import blake2b
from itertools import accumulate
from random import Random
from statistics import NormalDist, median

from app.enrolment.admission import unmet_criterion
from app.questionnaires.forms import Form, form_of
from app.questionnaires.scoring import with_scores
from app.simulation.scenario import Scenario, Spread
from app.study.questionnaires import BASELINE, Item
from app.study.rules import Value, key_of
from app.study.study import Study

Shifts = Mapping[str, float]  # by item, in SDs of the value behind it
_NORMAL = NormalDist()
_TRIES = 300


class Population:
    """A `character` is any text: the same one is the same person.

    Characters that begin with the same "CLUSTER|" are somewhat alike.
    """

    def __init__(self, study: Study, scenario: Scenario) -> None:
        self.study, self._icc = study, scenario.icc
        items = {name: item for name, item in study.questionnaires.items.items() if item.item_type.is_asked}
        self._spreads = {name: _spread(study, name, scenario.items.get(name)) for name in items}
        self._scales = {name: _scale(items[name], spread) for name, spread in self._spreads.items()}

    def character(self, seed: str, *, eligible: bool) -> str:
        """The first who is as wanted. Where the rules make that very rare, somebody else."""
        form, rules = form_of(self.study, BASELINE), self.study.protocol.eligibility
        asked = items_behind(self.study, {n for rule in rules.criteria.values() for n in rule.names()})
        for character in (f"{seed}/{attempt}" for attempt in range(_TRIES)):
            results = form.results(self.answers(character, form, only=asked))
            if eligible == (unmet_criterion(rules, results) is None):
                break
        return character

    def answers(
        self,
        character: str,
        form: Form,
        shifts: Shifts | None = None,
        *,
        occasion: str = "",
        language: str | None = None,
        only: Iterable[str] | None = None,
    ) -> dict[str, Value | None]:
        """To every item of the form, in order, those that a gate would hide included."""
        answers: dict[str, Value | None] = {}
        for name in form.items if only is None else (name for name in only if name in form.items):
            behind = self.behind(character, name, form.name + occasion) + (shifts or {}).get(name, 0)
            if form.items[name].is_free_text:
                answers[name] = self._words(name, behind, self.study.language(language))
            else:
                answers[name] = self.answer(name, behind)
        return answers

    def behind(self, character: str, name: str, time: str) -> float:
        spread = self._spreads[name]
        parts = {f"trait {trait}": loading for trait, loading in spread.follows.items()}
        parts[name] = math.sqrt(max(0, 1 - sum(loading**2 for loading in parts.values())))
        lasting = sum(loading * _normal(f"{character}/{part}") for part, loading in parts.items())
        passing = sum(loading * _normal(f"{character}/{part}/{time}") for part, loading in parts.items())
        drift = 0 if time == BASELINE else spread.drift
        own = math.sqrt(spread.steady) * lasting + math.sqrt(1 - spread.steady) * passing
        if cluster := character.rpartition("|")[0]:
            shared = sum(loading * _normal(f"{cluster}/{part}") for part, loading in parts.items())
            own = math.sqrt(1 - self._icc) * own + math.sqrt(self._icc) * shared
        return own + drift

    def answer(self, name: str, behind: float) -> Value:
        return self._scales[name](behind)

    def _words(self, name: str, behind: float, language: str) -> str | None:
        item, texts = self.study.questionnaires.items[name], self._spreads[name].texts
        if item.optional and behind < 0.5:
            return None
        if not texts:
            return str(self.answer(name, behind))
        return texts[int(abs(behind) * 1000) % len(texts)][language][: item.max_length]


@lru_cache(maxsize=1024)  # many items of a form follow the same trait
def _normal(key: str) -> float:
    bits = int.from_bytes(blake2b(key.encode(), digest_size=6).digest())
    return _NORMAL.inv_cdf((bits + 0.5) / 2**48)


def items_behind(study: Study, names: Iterable[str]) -> list[str]:
    """The items that these items and scores rest on, with their gates."""
    declared, found, waiting = study.questionnaires, set(), list(names)
    while waiting:
        if (name := waiting.pop()) in found:
            continue
        found.add(name)
        if name in declared.scores:
            waiting += declared.scores[name].names
        elif name in declared.items and (gate := declared.items[name].show_if):
            waiting += gate.names()
    return [name for name in declared.items if name in found]


def directions(study: Study, name: str) -> dict[str, int]:
    """For each item of a score, 1 if a higher answer raises it and -1 if it lowers it."""
    declared = study.questionnaires
    if name in declared.items:
        return {name: 1}
    ranges = {part: _range(declared.items[part]) for part in items_behind(study, [name])}
    # What a score reads from other waves stands still, so a change follows the later answer.
    form = next((f for f in reversed(study.answered_once) if name in declared.scores_of(f)), "")
    middle = with_scores(declared, {part: values[1] for part, values in ranges.items()})
    earlier = {key_of(part, wave): middle.get(part) for wave, part in study.named_values}
    own_keys = {part: key_of(part, wave) for wave, part in study.named_values if wave == form}
    found = {}
    # A score by rule may not change unless the other items are at one end.
    for place in (1, 0, 2):
        others = earlier | {part: values[place] for part, values in ranges.items()}
        for part, values in ranges.items():
            low, high = (
                with_scores(declared, others | {part: values[end]}, form, own_keys)[name] for end in (0, 2)
            )
            if isinstance(low, int | float) and isinstance(high, int | float) and low != high:
                found[part] = 1 if high > low else -1
        if found:
            break
    return found


def _range(item: Item) -> tuple[Value, Value, Value]:
    if codes := sorted(item.codes):
        return codes[0], codes[len(codes) // 2], codes[-1]
    if not item.is_numeric:
        return (item.item_type.made_up(item, Random(0)),) * 3
    low, high = item.usual_range
    return low, (low + high) // 2, high


def _spread(study: Study, name: str, stated: Spread | None) -> Spread:
    """What the scenario leaves out is guessed from the item, its scores and the rules that name it."""
    item, scores = study.questionnaires.items[name], study.questionnaires.scores
    guessed: dict[str, object] = {"steady": 0.6 if item.is_numeric else 1}
    if stated is None and (score := next((s for s in scores if name in scores[s].names), None)):
        guessed["follows"] = {score: 0.6 * directions(study, score).get(name, 0)}
    if not (stated and (stated.weights or stated.percentiles)):
        if codes := len(item.codes):
            guessed["weights"] = [2 + min(place, codes - 1 - place) for place in range(codes)]
        elif item.is_numeric:
            guessed["percentiles"] = _percentiles(study, name, *item.usual_range)
    return Spread.model_validate(guessed | (stated.model_dump(exclude_unset=True) if stated else {}))


def _percentiles(study: Study, name: str, low: int, high: int) -> dict[int, float]:
    limits = [
        limit
        for criterion in study.protocol.eligibility.criteria.values()
        for named, rule in criterion.comparisons()
        for limit in (rule.at_least, rule.at_most, rule.above, rule.below)
        if named == name and isinstance(limit, int | float) and limit > 0
    ]
    if low == 0 and high > 30:  # most likely a count, whose max only guards against slips
        middle = max(3, median(limits or [high / 12]))
        return {5: 0, 25: middle / 2, 50: middle, 90: middle * 2.5, 99: middle * 5}
    return {10: low + 0.2 * (high - low), 50: low + 0.4 * (high - low), 90: low + 0.65 * (high - low)}


def _scale(item: Item, spread: Spread) -> Callable[[float], Value]:
    if item.item_type.takes_several or not (item.codes or item.is_numeric):
        return lambda behind: item.item_type.made_up(item, Random(behind))
    if spread.weights:
        codes = sorted(item.codes) if item.is_numeric else item.codes
        edges = [total / sum(spread.weights) for total in accumulate(spread.weights)][:-1]
        return lambda behind: codes[bisect(edges, _NORMAL.cdf(behind))]
    knots = [(_NORMAL.inv_cdf(share / 100), value) for share, value in sorted(spread.percentiles.items())]
    inner = [at for at, _ in knots[1:-1]]

    def between_percentiles(behind: float) -> Value:
        place = bisect(inner, behind)
        (left, low), (right, high) = knots[place : place + 2]
        value = min(
            max(low + (high - low) * (behind - left) / (right - left), item.limits[0]), item.limits[1]
        )
        value = round(value, item.item_type.decimals)
        return value if value % 1 else int(value)

    return between_percentiles
