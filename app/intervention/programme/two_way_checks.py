"""This module finds keywords and check-ins that cannot work."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from app.intervention.programme.texts import Programme, ProgrammeText
from app.messaging.choice_replies import spellings_of
from app.messaging.phrases import WORD, core_text, fold, is_blank, pattern, without
from app.study.files import Reader
from app.study.messages import ALWAYS_KNOWN
from app.study.rule_checks import check_rule_on_facts
from app.study.toolbox import texts_file
from app.study.wording import check_placeholders

if TYPE_CHECKING:
    from app.study.protocol import Factor
    from app.study.study import Study


def check_two_way(programme: Programme, study: "Study", factor: "Factor", reader: Reader) -> None:
    file, taken = texts_file(factor), _reserved_words(study)
    replies = {f"texts[{text.id}]": text.reply for text in programme.texts}
    answers: tuple[str, ...] = ()
    for text in (text for text in programme.texts if text.ask):
        place = f"texts[{text.id}]"
        for cause in _cannot_be_asked(text, study, factor):
            reader.complain(file, f"{place}.ask", cause)
        if text.call_if:
            check_rule_on_facts(study, text.call_if, reader, file, f"{place}.call_if")
        if text.call_script:
            check_placeholders(reader, file, f"{place}.call_script", text.call_script, ALWAYS_KNOWN)
        if item := study.questionnaires.items.get(text.ask or ""):
            answers += (words := sum(spellings_of(item).values(), ()))
            for word in dict.fromkeys(words):
                if what := _read_as(word, taken, study):
                    reader.warn(file, f"{place}.ask", f"the reply {word!r} is {what}, and is not stored")
    taken |= {
        "a restart word": study.keywords.start_if_stopped,
        "a number": tuple(study.keywords.numbers),
        "an answer to a check-in": answers,
        "a keyword of another component in the same arm": _others_keywords(study, factor),
    }
    for number, keyword in enumerate(programme.keywords, 1):
        replies[place := f"keywords[{number}]"] = keyword.reply
        for word in keyword.words:
            if not any(map(str.isalpha, core_text(word, study.keywords))):
                reader.complain(file, place, f"{word!r} needs letters, and cannot be a greeting")
            elif what := _read_as(word, taken, study):
                reader.complain(file, place, f"{word!r} is {what}")
            elif study.urgent_phrases.dangers_in(word):
                reader.complain(
                    file, place, f"{word!r} is an urgent phrase, which gets the help lines instead"
                )
        taken[f"in keywords[{number}] too"] = keyword.words
    known = {text.id for text in programme.texts} | programme.banks.keys()
    for place, names in replies.items():
        for name in sorted(set(names) - known):
            reader.complain(file, f"{place}.reply", f"{name!r} is neither a text's id nor a bank")


def _reserved_words(study: "Study") -> dict[str, tuple[str, ...]]:
    words = study.keywords
    return {
        "a stop word": (*words.stop, *words.stop_phrases),
        "a pause word": words.pause,
        "a start word": words.start,
        "a sign-up code": study.protocol.enrolment.codes,
    }


def _read_as(word: str, taken: dict[str, tuple[str, ...]], study: "Study") -> str | None:
    """Says what else the word would be taken for, as "quit now" and "stop texting" are for a stop."""
    word, known = fold(word), study.keywords
    for what, words in taken.items():
        beside = known.stop_objects + known.stop_fillers if what == "a stop word" else ()
        if pattern(words).fullmatch("".join(WORD.findall(word))) or (
            pattern(words).search(word) and is_blank(without(word, words, known.courtesy, beside))
        ):
            return what
    return None


def _others_keywords(study: "Study", factor: "Factor") -> tuple[str, ...]:
    arms = [arm.components for arm in study.protocol.arms] or [tuple(study.toolbox.content)]
    together = {name for arm in arms if factor.id in arm for name in arm} - {factor.id}
    programmes = (getattr(study.toolbox.content.get(name), "programme", Programme()) for name in together)
    return tuple(word for other in programmes for keyword in other.keywords for word in keyword.words)


def _cannot_be_asked(text: ProgrammeText, study: "Study", factor: "Factor") -> Iterator[str]:
    forms, name = study.questionnaires, text.ask or ""
    if (item := forms.items.get(name)) is None:
        yield f"{name!r} is not an item in questionnaires.toml"
    elif not item.item_type.can_be_texted:
        yield f"{name} is of the type {item.type}, which cannot be asked by text"
    elif factor.id in study.protocol.wave_ids:
        yield f"the component needs a form of its own, but a wave is also called {factor.id}"
    elif factor.id not in forms.forms or name not in forms.items_of(factor.id):
        yield f'{name} must be on a page of the form {factor.id}: write forms.{factor.id} = ["PAGE"]'
    elif item.show_if:
        yield f"{name} has show_if, which a check-in does not use; give the text a rule with when"
