"""This module decides from a participant's answers which behaviours, cautions and pieces concern them."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

from app.lazy import lazy
from app.participants.models import Participant
from app.questionnaires.facts import Facts, stored_facts
from app.service import Tx
from app.study.content import GENERAL, Piece
from app.study.protocol import Behaviour
from app.study.questionnaires import BASELINE
from app.study.rules import Rule, key_of
from app.study.study import Study

P = TypeVar("P", bound=Piece)
T = TypeVar("T")
_FACTS, _OWN = object(), object()


@dataclass(frozen=True)
class Relevance:
    """The answers are read once, when the first rule needs them."""

    tx: Tx
    person: Participant
    blinded: bool = True  # leaves out the allocation and whatever a component has asked

    @lazy
    def _memory(self) -> dict[Hashable, Any]:
        stored = stored_facts(self.tx, self.person.id, blinded=self.blinded)
        if _FACTS not in (memory := _memory_of(self.tx.study, self.person.id, hash(stored))):
            memory[_FACTS] = stored.worked_out(self.tx.study)
        return memory

    @property
    def _facts(self) -> Facts:
        return self._memory[_FACTS]  # type: ignore[no-any-return]

    def remembered(self, key: Hashable, work_out: Callable[[], T]) -> T:
        """For what follows from the key and the answers alone, which seldom change between two visits."""
        if key not in self._memory:
            self._memory[key] = work_out()
        return self._memory[key]  # type: ignore[no-any-return]

    def applies(self, rule: Rule | None) -> bool:
        return rule is None or rule.holds(self._facts)

    def fitting(self, pieces: Iterable[P]) -> list[P]:
        return list(filter(self.fits, pieces))

    def fits(self, piece: Piece) -> bool:
        return (piece.behaviour == GENERAL or piece.behaviour in self._applying) and self.applies(piece.when)

    def own_first(self, pieces: Iterable[P]) -> list[P]:
        """Returns the fitting pieces, with those on the person's own behaviours first."""
        rank = {name: number for number, name in enumerate(self.own_behaviours)}
        return sorted(self.fitting(pieces), key=lambda piece: rank.get(piece.behaviour, len(rank)))

    def by_behaviour(self, pieces: Iterable[P]) -> list[tuple[Behaviour | None, list[P]]]:
        """Groups the fitting pieces by behaviour in the person's order, with the general ones last."""
        fitting = self.fitting(pieces)
        groups = [
            (each, [piece for piece in fitting if piece.behaviour == (each.id if each else GENERAL)])
            for each in (*self.behaviours, None)
        ]
        return [group for group in groups if group[1]]

    @lazy
    def _applying(self) -> dict[str, Behaviour]:
        return {each.id: each for each in self.tx.study.protocol.behaviours if self.applies(each.when)}

    @lazy
    def behaviours(self) -> list[Behaviour]:
        """Those that apply: the person's own first, and otherwise in the study's order."""
        return sorted(self._applying.values(), key=lambda each: each.id not in self.own_behaviours)

    @lazy
    def own_behaviours(self) -> list[str]:
        if not any(each.criteria for each in self.tx.study.protocol.behaviours):
            return []
        return self.remembered(
            _OWN, lambda: [name for name, each in self._applying.items() if self._made_eligible(each)]
        )

    @property
    def cautions(self) -> list[Behaviour]:
        """The behaviours whose caution the person is to see."""
        return [each for each in self.behaviours if each.caution and self.applies(each.caution_when)]

    def _made_eligible(self, behaviour: Behaviour) -> bool:
        for name in behaviour.criteria:
            rule, keys = _at_baseline(self.tx.study, name)
            if rule.holds({name: self._facts.get(key) for name, key in keys.items()}):
                return True
        return False


@lru_cache(maxsize=384)  # about 15 KB each
def _memory_of(_study: Study, _participant_id: str, _fingerprint: int) -> dict[Hashable, Any]:
    return {}


@lru_cache(maxsize=64)
def _at_baseline(study: Study, criterion: str) -> tuple[Rule, dict[str, str]]:
    """Returns the criterion's rule, and the key among the facts of each name that it reads."""
    rule = study.protocol.eligibility.criteria[criterion].within(BASELINE)
    return rule, {name: key_of(name, BASELINE) for name in rule.names()}
