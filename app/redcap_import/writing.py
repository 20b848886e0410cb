"""Writes a conversion as study files that are meant to be edited, and as a report."""

import re
import shutil
import textwrap
from collections import Counter, defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

from app.redcap_import.conversion import Conversion, Kind
from app.redcap_import.dictionary import CannotImport
from app.redcap_import.items import Table
from app.redcap_import.placement import free_name, title_of
from app.study.files import StudyError
from app.study.loader import BUNDLED, load_study
from app.study.toml_writing import toml_value

EXAMPLE = "blank"
REPORT = "import-report.txt"
_WIDTH = 110
_FIRST_KEYS = ("type", "label", "question", "hint")


def checked_files(conversion: Conversion) -> dict[str, str]:
    """What to write over the example, once the two have been loaded together as a study."""
    files = {
        "study.toml": _protocol(conversion),
        "questionnaires.toml": _questionnaires(conversion),
        REPORT: _report(conversion),
    }
    with TemporaryDirectory() as scratch:
        folder = shutil.copytree(BUNDLED / EXAMPLE, Path(scratch, "study"), copy_function=shutil.copyfile)
        write_files(folder, files)
        try:
            problems = list(load_study(folder).unfillable.values())
        except StudyError as error:
            problems = error.problems
    if problems:
        raise CannotImport(
            ["The dictionary gives a study that does not pass the check:", *map(str, problems)]
        )
    return files


def write_files(folder: Path, files: dict[str, str]) -> None:
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def summary(conversion: Conversion) -> list[str]:
    items, scores, placement = len(conversion.items), len(conversion.scores), conversion.placement
    lines = [
        f"Carried over {items + scores} of {len(conversion.rows)} fields: {items} items and {scores} scores."
    ]
    for kind in Kind:
        if rows := sorted({r.row.number: r.row.name for r in conversion.remarks if r.kind is kind}.items()):
            first = ", ".join(f"{name} in row {number}" for number, name in rows[:3])
            lines.append(f"{kind.value}: {len(rows)} ({first}{', ...' if rows[3:] else ''}).")
    staff = [ours for ours in placement.asks if placement.is_for_staff(ours)]
    lines += [
        f"Participants answer at {ours}: {', '.join(placement.asks[ours])}."
        for ours in placement.asks
        if ours not in staff
    ]
    if staff:
        lines.append(f"Staff forms: {len(staff)}. To have participants answer one, use --baseline or --wave.")
    return lines


def _report(conversion: Conversion) -> str:
    lines = summary(conversion)
    for kind in Kind:
        found = sorted((r for r in conversion.remarks if r.kind is kind), key=lambda r: r.row.number)
        listed = dict.fromkeys(f"Row {r.row.number}, {r.row.name}: {r.reason}" for r in found)
        lines += ["", f"## {kind.value}", *listed] if listed else []
    lines += ["", "## Forms"]
    for form in dict.fromkeys(row.form for row in conversion.rows):
        lines.append(f"{form}: {', '.join(conversion.placement.homes(form)) or 'it has no question to show'}")
    return "\n".join(lines) + "\n"


def _protocol(conversion: Conversion) -> str:
    example = (BUNDLED / EXAMPLE / "study.toml").read_text(encoding="utf-8")
    kept = re.sub(r"\A(#.*\n)+", "", example.partition("[[waves]]")[0]).strip()
    blocks = [
        f"# A dictionary holds no design, so the name, the arms and the times are yours to set.\n{kept}"
    ]
    placement = conversion.placement
    blocks += [
        _table("[waves]", {"id": wave, "after": {"days": day}}) for wave, day in placement.days.items()
    ]
    for ours in filter(placement.is_for_staff, placement.asks):
        blocks.append(_table("[staff_forms]", {"id": ours, "label": title_of(placement.asks[ours][0])}))
    return "\n\n".join(blocks) + "\n"


def _questionnaires(conversion: Conversion) -> str:
    forms = {
        ours: [page for form in asked for page in conversion.pages_of[form]]
        for ours, asked in conversion.placement.asks.items()
    }
    comments: dict[str, list[str]] = defaultdict(list)
    for remark in conversion.remarks:
        start = "CHECK: always shown, because " if remark.kind is Kind.LOGIC else ""
        text = f"Row {remark.row.number}: {start}{remark.reason}"
        comments[conversion.ids[remark.row.name]] += [
            f"# {line}\n" for line in textwrap.wrap(text, _WIDTH - 2)
        ]
    sets = _option_sets(conversion.items)
    blocks = [
        f"# Imported from a REDCap data dictionary. {REPORT} lists what differs.",
        _table("forms", forms),
    ]
    for page_id, page in conversion.pages.items():
        blocks.append(f"# {'-' * 60}\n{_table(f'pages.{page_id}', page)}")
        for name in page["items"]:
            item = conversion.items[name]
            shown = {key: item[key] for key in _FIRST_KEYS if key in item} | item
            if shared := sets.get(_options(item)):
                shown["options"] = shared
            blocks.append("".join(comments[name]) + _table(f"items.{name}", shown))
    blocks += [
        "".join(comments[name]) + _table(f"scores.{name}", score) for name, score in conversion.scores.items()
    ]
    lists = {
        name: [{"code": code, "label": label} for code, label in options] for options, name in sets.items()
    }
    return "\n\n".join([*blocks, *([_table("option_sets", lists)] if lists else [])]) + "\n"


_Options = tuple[tuple[int | str, str], ...]


def _options(item: Table) -> _Options:
    return tuple((option["code"], option["label"]) for option in item.get("options", ()))


def _option_sets(items: dict[str, Table]) -> dict[_Options, str]:
    """A name for each list that several items share, from its first and last labels."""
    sets: dict[_Options, str] = {}
    for options, uses in Counter(map(_options, items.values())).items():
        if options and uses > 1:
            ends = "_".join(
                word for _, label in (options[0], options[-1]) for word in re.findall(r"\w+", label)[:3]
            )
            sets[options] = free_name(ends, sets.values(), "options")
    return sets


def _table(heading: str, table: Table) -> str:
    return "\n".join([f"[{heading}]", *(_entry(key, value) for key, value in table.items())])


def _entry(key: str, value: object) -> str:
    if isinstance(value, str) and "\n" in value:
        return f'{key} = """\n' + "\n".join(toml_value(line)[1:-1] for line in value.split("\n")) + '"""'
    if len(line := f"{key} = {toml_value(value)}") <= _WIDTH:
        return line
    if isinstance(value, dict) and len(value) == 1:
        return _entry(f"{key}.{next(iter(value))}", next(iter(value.values())))
    if isinstance(value, list):
        return "\n".join([f"{key} = [", *(f"  {toml_value(each)}," for each in value), "]"])
    return line
