"""Columns that several data sets share, and those that the study folder declares."""

from collections.abc import Iterable
from dataclasses import replace

from sqlalchemy.orm import InstrumentedAttribute

from app.db import Sensitivity
from app.exports.tables import Codes, Column, Kind
from app.messaging.models import Message, Status
from app.participants.models import Participant
from app.questionnaires.models import PARTICIPANT_MODES, Answer, Mode, Response
from app.study.fields import Text
from app.study.item_types import option_column
from app.study.questionnaires import BASELINE, Item, Questionnaires
from app.study.scores import Part, Score
from app.study.study import Study

_CHECKED: Codes = {0: "Unchecked", 1: "Checked"}
YES_NO: Codes = {0: "No", 1: "Yes"}
PARTICIPANT_ID = Column("participant_id", Participant.id, Kind.TEXT, "Participant's random id")


def words(values: Iterable[str]) -> Codes:
    """Codes that explain themselves."""
    return {str(value): value.replace("_", " ").capitalize() for value in values}


MODE = Column("mode", Answer.mode, Kind.TEXT, "How the answer was given", words(PARTICIPANT_MODES))
VALUE = Column(
    "value", Answer.value, Kind.MIXED, "Code, number or text; missing if passed over", is_free_text=True
)
NUMERIC_VALUE = Column("numeric_value", Answer.value, Kind.DECIMAL, "The value, if it is a number")
ANSWERED_AT = Column("answered_at", Answer.answered_at, Kind.TIME, "When the answer was given")
WORDING_VERSION = Column(
    "wording_version", Answer.wording_version, Kind.TEXT, "Version of the wording that was answered"
)
REVISION = Column(
    "revision",
    Answer.value,
    Kind.INTEGER,
    "1 for the first answer to the item, 2 after one change, and so on",
)
TEXT_STATUS = Column("text_status", Message.status, Kind.TEXT, "What became of the text", words(Status))
CONTACTS = Column("contacts", Response.contacts, Kind.INTEGER, "Texts and calls up to the first answer")


def staff_name(name: str, source: InstrumentedAttribute[str], label: str) -> Column:
    """An admin typed the name of the account or token."""
    return Column(name, source, Kind.TEXT, label, is_free_text=True, is_by_staff=True)


def label_language(study: Study) -> str:
    return study.language("en")


def in_label_language(study: Study, text: Text) -> str:
    return text[label_language(study)]


def with_staff_mode(study: Study, column: Column) -> Column:
    """Only a study with staff forms lists that mode, so that other studies' codebooks stay as they are."""
    if column.name != "mode" or not study.protocol.staff_forms:
        return column
    codes = dict(column.codes)
    codes[Mode.STAFF.value] = "Staff"
    return replace(column, codes=codes)


def wave_column(study: Study) -> Column:
    titles = {wave.id: in_label_language(study, wave.title).capitalize() for wave in study.protocol.waves}
    codes: dict[int | str, str] = {BASELINE: "Baseline"}
    codes.update(titles.items())
    codes.update((form.id, form.shown_as) for form in study.protocol.staff_forms)
    return Column("wave", Response.form, Kind.TEXT, "Wave", codes)


def language_column(study: Study, label: str) -> Column:
    return Column(
        "language",
        Answer.language,
        Kind.TEXT,
        label,
        {language: language for language in study.protocol.languages},
    )


def _item_column(study: Study, name: str, item: Item) -> Column:
    kind = Kind.DECIMAL if item.item_type.decimals else Kind.INTEGER if item.is_numeric else Kind.TEXT
    kind = Kind.DATE if item.type == "date" else kind
    rule = f"asked if {item.show_if}" if item.show_if else ""
    if rule and item.skipped_value is not None:
        rule += f"; otherwise {item.skipped_value}"
    codes = item.item_type.code_labels(item, label_language(study))
    return Column(
        name, Answer.value, kind, item.label, codes, rule, is_free_text=item.is_free_text, item=item
    )


def item_columns(study: Study, name: str, item: Item) -> list[Column]:
    """No column for an identifying item, and one for each option of checkboxes."""
    if item.is_identifying:
        return []
    column = _item_column(study, name, item)
    if not item.item_type.takes_several:
        return [column]
    return [
        replace(
            column,
            name=option_column(name, code),
            kind=Kind.INTEGER,
            label=f"{item.label} (choice={label})",
            codes=_CHECKED,
            checkbox=(name, code),
        )
        for code, label in column.codes.items()
    ]


def score_column(declared: Questionnaires, name: str) -> Column:
    score = declared.scores[name]
    kind = Kind.INTEGER if _is_whole(declared, name) else Kind.DECIMAL
    return Column(
        name, Answer.value, kind, score.label, YES_NO if score.rule else {}, _scoring_rule(declared, score)
    )


def form_columns(study: Study, *forms: str) -> list[Column]:
    """Every item that the forms ask, then every score that one of them gives."""
    declared = study.questionnaires
    known = {form: {*declared.items_of(form), *declared.scores_of(form)} for form in forms}
    columns = [
        *(c for name in declared.items_of(*forms) for c in item_columns(study, name, declared.items[name])),
        *(score_column(declared, name) for name in declared.scores_of(*forms)),
    ]
    columns = [
        replace(c, source=Sensitivity.UNBLINDING) if c.field_name in study.arm_dependent else c
        for c in columns
    ]
    waves = [form for form in forms if form in study.protocol.form_ids]
    return [replace(c, waves=tuple(wave for wave in waves if c.field_name in known[wave])) for c in columns]


def _is_whole(declared: Questionnaires, name: str) -> bool:
    if (score := declared.scores.get(name)) is None:
        return not declared.items[name].item_type.decimals
    if score.table:
        return False  # a table's values are read as decimals
    return not (score.constant or 0) % 1 and all(
        part.power >= 0
        and not any(number % 1 for number in (part.weight, *part.values))
        and (bool(part.values) or _is_whole(declared, part.name))
        for part in score.sum or score.product
    )


def _scoring_rule(declared: Questionnaires, score: Score) -> str:
    if score.rule:
        return f"1 if {score.rule}, otherwise 0; missing if any part is"
    terms = [_term(declared, part) for part in score.sum or score.product]
    if score.constant is not None:
        terms.insert(0, f"{score.constant:g}")
    formula = (" + " if score.sum else " * ").join(terms)
    if score.table:
        formula = f"({formula}){_recoding(score.table.items())}"
    return f"{formula}; missing if any part is"


def _term(declared: Questionnaires, part: Part) -> str:
    term = part.name
    if part.values:
        term += _recoding(zip(sorted(declared.items[part.name].codes), part.values, strict=True))
    if part.wave:
        term = f"({term} at {part.wave})"
    if part.power != 1:
        term += f"^{part.power}"
    return term if part.weight == 1 else f"{part.weight:g} * {term}"


def _recoding(pairs: Iterable[tuple[object, float]]) -> str:
    return "[" + ", ".join(f"{code}: {worth:g}" for code, worth in pairs) + "]"
