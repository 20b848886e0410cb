"""This module defines what a study folder holds for the library tool."""

from collections.abc import Callable, Collection
from functools import lru_cache
from math import ceil
from typing import Literal, Self

from babel.numbers import is_currency
from pydantic import Field, field_validator, model_validator

from app.study.content import GENERAL, Content, FixedText, Piece
from app.study.fields import Frozen, Text, WallTime, Weekday, refuse_repeats
from app.study.files import Reader
from app.study.protocol import Factor
from app.study.study import Study
from app.study.toolbox import content_file, texts_file
from app.study.wording import check_sms


class LibraryPage(Piece):
    title: Text
    summary: Text
    body: Text  # Markdown


class LibraryText(FixedText):
    weekdays: tuple[Weekday, ...] = ()  # it is sent only on these; on any day if there are none

    @field_validator("weekdays")
    @classmethod
    def _days_differ(cls, weekdays: tuple[Weekday, ...]) -> tuple[Weekday, ...]:
        refuse_repeats(weekdays, "weekday")
        return weekdays

    def review_facts(self) -> list[str]:
        days = [f"sent only on {' or '.join(map(str.title, self.weekdays))}"] if self.weekdays else []
        return [*days, *super().review_facts()]


class LibraryTexts(Content):
    """The model of sms_templates/FACTOR.toml for a library. Texts are sent in the order of the file."""

    texts: tuple[LibraryText, ...] = Field(min_length=1)


class LibrarySettings(Frozen):
    texts: Literal["opt_in", "automatic"] = "opt_in"
    per_behaviour_per_week: int = Field(2, ge=0, le=14)
    general_per_week: int = Field(2, ge=0, le=14)
    weekly_cap: int = Field(10, ge=1, le=28)
    times: tuple[WallTime, ...] = Field(("10:00", "17:00"), min_length=1, validate_default=True)
    stale_after_hours: int = Field(3, ge=1, le=24)
    max_segments: int = Field(2, ge=1, le=10)
    max_length: int = Field(500, ge=20, le=5000)  # of an answer in an exercise
    currency: str = "SEK"

    @field_validator("currency")
    @classmethod
    def _known_currency(cls, code: str) -> str:
        if not is_currency(code):
            raise ValueError(f"{code!r} is not a currency code such as SEK")
        return code

    @model_validator(mode="after")
    def _times_differ(self) -> Self:
        refuse_repeats(self.times, "time")
        return self

    @property
    def most_a_week(self) -> int:
        return min(self.weekly_cap, 7 * len(self.times))

    def shares(self, topics: Collection[str]) -> dict[str, int]:
        """Returns how many texts a week each topic asks for, before the cap is applied."""
        return {t: self.general_per_week if t == GENERAL else self.per_behaviour_per_week for t in topics}


class LibraryContent(Content):
    files_are_optional = True
    has_explainers = True

    settings: LibrarySettings = LibrarySettings()
    pages: tuple[LibraryPage, ...] = ()

    def read_fixed_texts(
        self, reader: Reader, file: str, check_tags: Callable[[Content], None]
    ) -> tuple[FixedText, ...]:
        needs_no_texts = self.files_are_optional and self.pages and not reader.has(file)
        if needs_no_texts or (library := reader.parse(file, LibraryTexts)) is None:
            return ()
        check_tags(library)
        texts, seen = [], dict[tuple[str, str], str]()
        for piece in library.texts:
            place = f"texts[{piece.id}].text"
            text = check_sms(reader, file, place, piece.text, set(), self.settings.max_segments)
            for language, words in text.items():
                if (first := seen.setdefault((language, words), piece.id)) != piece.id:
                    cause = f"repeats {first}; nobody should get a text twice"
                    reader.complain(file, f"{place}.{language}", cause)
            texts.append(piece.model_copy(update={"text": text}))
        return tuple(texts)

    def check_references(self, study: Study, factor: Factor, at_baseline: set[str], reader: Reader) -> None:
        """Warns of texts for which a week, or the whole intervention, has no room."""
        texts, most = library_texts(study, factor.id), self.settings.most_a_week
        for text in texts:
            if text.weekdays and not set(text.weekdays) & set(study.protocol.texting.hours.weekdays):
                cause = "is never sent: texting.hours has none of its weekdays"
                reader.complain(texts_file(factor), f"texts[{text.id}]", cause)
        shares = self.settings.shares([text.behaviour for text in texts])
        if (wanted := sum(shares.values())) > most:
            limit = "weekly_cap allows" if most == self.settings.weekly_cap else "times has room for"
            cause = (
                f"all topics together ask for {wanted} texts a week, but {limit} {most};"
                f" someone with every topic gets {wanted - most} fewer each week"
            )
            reader.warn(content_file(factor), "settings", cause)
        lasts = study.protocol.intervention.lasts
        weeks = ceil((31 * lasts.months + lasts.days) / 7)
        for topic, share in shares.items():
            room = weeks * min(share, most)
            if self.settings.texts == "automatic" and wanted > most:  # the topics take turns
                room = min(room, ceil(weeks * most / wanted) * share)
            for_all = [text.id for text in texts if text.behaviour == topic and text.when is None]
            if never := for_all[room:]:  # a text with a rule takes room from only some people
                cause = (
                    f"intervention.lasts has room for at most {room} texts on {topic},"
                    f" so {len(never)} can never be sent: {', '.join(never)}"
                )
                reader.warn(texts_file(factor), "texts", cause)


@lru_cache(maxsize=64)
def library_texts(study: Study, component: str) -> tuple[LibraryText, ...]:
    return tuple(text for text in study.toolbox.texts.get(component, ()) if isinstance(text, LibraryText))


@lru_cache(maxsize=64)
def library_topics(study: Study, component: str) -> frozenset[str]:
    return frozenset(text.behaviour for text in library_texts(study, component))


CONTENT = LibraryContent
