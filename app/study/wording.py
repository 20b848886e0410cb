"""The words on participants' pages: ours, unless the study's wording.toml has its own."""

import tomllib
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from app.study.fields import Text
from app.study.files import Problem, Reader
from app.study.messages import ALWAYS_KNOWN
from app.study.sms_encoding import outside_gsm, plain_punctuation, segments
from app.study.templates import fill, media_in, placeholders

FILE = "wording.toml"
# As long as the link of a study on a 30-character host name.
SAMPLE_LINK = "https://" + "x" * 30 + "/c/" + "x" * 22


def _flatten(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict) and any(isinstance(inner, dict) for inner in value.values()):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


@cache
def _words_in(pattern: str) -> dict[str, Text]:
    files = sorted((Path(__file__).parent / "default_wording").glob(pattern))
    return {key: text for file in files for key, text in _flatten(tomllib.loads(file.read_text("utf-8")))}


def default_words() -> dict[str, Text]:
    return _words_in("**/*.toml")


def own_words(table: dict[str, Any], languages: Sequence[str], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The entries of a study's wording.toml. With one language, a plain string is in that language."""
    for name, value in table.items():
        key = prefix + name
        is_heading = any(known.startswith(f"{key}.") for known in default_words())
        if isinstance(value, dict) and is_heading and key not in default_words():
            yield from own_words(value, languages, f"{key}.")
        elif isinstance(value, str) and len(languages) == 1:
            yield key, {languages[0]: value}
        else:
            yield from _flatten({name: value}, prefix)


def read_words(reader: Reader, unused: Collection[str] = ()) -> dict[str, Text]:
    """Wording under the `unused` headings is left out, so that nobody has to translate it."""
    words: dict[str, Any] = dict(default_words())
    own = reader.toml(FILE) if reader.has(FILE) else None
    for key, text in own_words(own or {}, reader.languages):
        if key not in words:
            reader.complain(FILE, key, "is not wording that any page uses; check its spelling")
        elif not isinstance(text, dict) or not all(isinstance(value, str) for value in text.values()):
            reader.complain(FILE, key, f'give it by language, as {key}.en = "..."')
        else:
            check_placeholders(reader, FILE, key, text, placeholders(words[key]["en"]) | {"study", "code"})
            check_media(reader, FILE, key, text)
            words[key] = words[key] | text
    words = {key: text for key, text in words.items() if key.partition(".")[0] not in unused}
    _fall_back_to_english(reader, words)
    return reader.validate(FILE, dict[str, Text], words) or {}


def _fall_back_to_english(reader: Reader, words: dict[str, Text]) -> None:
    """A folder in a third language must still start when a release brings new wording."""
    for key in (key for key in _words_in("optional/*.toml") if key in words):
        if missing := [language for language in reader.languages if language not in words[key]]:
            reader.suggest(FILE, key, f"is shown in English until it is translated to {', '.join(missing)}")
            words[key] = dict.fromkeys(missing, words[key]["en"]) | words[key]


def check_placeholders(
    reader: Reader, file: str, place: str, text: Text, allowed: frozenset[str] | set[str]
) -> bool:
    """Whether every translation can be filled in. Where a link is allowed it is also required."""
    before = len(reader.problems)
    for language, source in text.items():
        where = f"{place}.{language}" if place else ""
        try:
            used = placeholders(source)
        except ValueError as error:
            reader.complain(file, where, str(error))
            continue
        for name in sorted(used - allowed):
            known = ", ".join(sorted(allowed)) or "none"
            reader.complain(file, where, f"unknown placeholder {{{{ {name} }}}}; known here: {known}")
        if "link" in allowed and "link" not in used:
            reader.complain(file, where, "must hold {{ link }}")
    return len(reader.problems) == before


def check_fillable(reader: Reader, file: str, place: str, text: Text) -> None:
    """For wording that an earlier release did not check, so that a fault in it must not stop a start."""
    for language, source in text.items():
        try:
            fill(source, **dict.fromkeys(ALWAYS_KNOWN, "x"))
        except Exception as error:  # a template can raise anything
            cause = f"unknown or broken placeholder ({error}); known here: {', '.join(sorted(ALWAYS_KNOWN))}"
            reader.unfillable.setdefault(source, Problem(file, f"{place}.{language}", cause))


def check_media(reader: Reader, file: str, place: str, text: Text) -> None:
    for language, source in text.items():
        for name in media_in(source):
            if ".." in name.split("/") or not reader.has(f"media/{name}"):
                cause = f"there is no file media/{name}; pages show only files from that folder"
                reader.complain(file, f"{place}.{language}" if place else "", cause)


def check_sms(reader: Reader, file: str, place: str, text: Text, allowed: set[str], most: int) -> Text:
    """The text with a word processor's punctuation made plain; complains if it is still too long."""
    text = {language: plain_punctuation(source) for language, source in text.items()}
    if check_placeholders(reader, file, place, text, allowed | ALWAYS_KNOWN):
        samples = dict.fromkeys(allowed | ALWAYS_KNOWN, "x" * 8) | {"link": SAMPLE_LINK}
        for language, source in text.items():
            if (count := segments(sample := fill(source, **samples))) > most:
                odd = outside_gsm(sample)
                why = f"; {' '.join(odd)} cuts a segment from 160 characters to 70" if odd else ""
                reader.complain(file, f"{place}.{language}", f"takes {count} segments, at most {most}{why}")
    return text
