"""Recognises urgent texts from the phrases in urgent_phrases.toml."""

import re
from collections import defaultdict
from collections.abc import Iterator
from enum import StrEnum
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, NamedTuple, Self

from pydantic import BeforeValidator, model_validator

from app.study.fields import Frozen, Name
from app.study.phrase_matching import Reading, Vocabulary
from app.study.phrase_notation import CHOICE, Phrase, compile_phrases, parse

_SHORT, _MOST_REMEMBERED = 8, 1000


class Danger(StrEnum):
    """In order of precedence. Acute illness is last, since its signs also come with the others."""

    SUICIDE = "suicide"
    OVERDOSE = "overdose"
    WITHDRAWAL = "withdrawal"
    VIOLENCE = "violence"
    ACUTE_ILLNESS = "acute_illness"


def _split_phrases(value: object) -> object:
    if not isinstance(value, str):
        return value
    return [phrase.strip() for phrase in re.split(r"[,\n]", re.sub(r"#.*", "", value)) if phrase.strip()]


Phrases = Annotated[tuple[str, ...], BeforeValidator(_split_phrases)]


class _Compiled(NamedTuple):
    vocabulary: Vocabulary
    lists: dict[str, list[Phrase]]
    fillers: list[Phrase]
    harmless: list[Phrase]
    urgent: dict[Danger, list[Phrase]]


class UrgentPhrases(Frozen):
    urgent: dict[Danger, Phrases]
    lists: dict[Name, Phrases] = {}
    fillers: Phrases = ()
    harmless: Phrases = ()

    def dangers_in(self, text: str) -> list[Danger]:
        """What the text may be about, the best-fitting first. It is empty when the text is not urgent."""
        if (found := self._short_texts.get(text)) is None:
            found = self._read(text)
            if len(text) <= _SHORT and len(self._short_texts) < _MOST_REMEMBERED:
                self._short_texts[text] = found
        return list(found)

    @cached_property
    def _short_texts(self) -> dict[str, list[Danger]]:
        """Most texts are a sign-up code, a keyword or a number, and reading one takes milliseconds."""
        return {}

    def _read(self, text: str) -> list[Danger]:
        vocabulary, lists, fillers, harmless, urgent = self._compiled
        reading = Reading(text, vocabulary, lists)
        reading.pass_over(fillers)
        reading.take_out(harmless)
        return [danger for danger in Danger if any(map(reading.holds, urgent.get(danger, ())))]

    def _sections(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        yield "fillers", self.fillers
        yield "harmless", self.harmless
        yield from ((f"urgent.{danger}", phrases) for danger, phrases in self.urgent.items())
        yield from ((f"lists.{name}", phrases) for name, phrases in self.lists.items())

    @model_validator(mode="after")
    def _check_notation(self) -> Self:
        uses: dict[str, set[str]] = defaultdict(set)
        for section, phrases in self._sections():
            for phrase in phrases:
                if CHOICE.fullmatch(phrase) and phrase[0].isalpha():
                    continue
                try:
                    names = {name for term in parse(phrase).terms() for name in term.lists}
                    if unknown := sorted(names.difference(self.lists)):
                        raise ValueError(f"there is no list called {unknown[0]!r}")
                except ValueError as error:
                    raise ValueError(f"{section}: in the phrase {phrase!r}, {error}") from None
                uses[section].update(f"lists.{name}" for name in names)
        try:
            TopologicalSorter(uses).prepare()
        except CycleError as error:
            raise ValueError(f"a list cannot contain itself: {' is in '.join(error.args[1])}") from None
        if not any(self.urgent.values()):
            raise ValueError("urgent has no phrases, so no text would be marked")
        return self

    @cached_property
    def _compiled(self) -> _Compiled:
        parsed = {section: compile_phrases(phrases) for section, phrases in self._sections()}
        terms = {term for phrases in parsed.values() for phrase in phrases for term in phrase.terms()}
        return _Compiled(
            Vocabulary({choice for term in terms for choice in term.choices}),
            {name: parsed[f"lists.{name}"] for name in self.lists},
            parsed["fillers"],
            parsed["harmless"],
            {danger: parsed[f"urgent.{danger}"] for danger in self.urgent},
        )
