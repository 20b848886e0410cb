"""Writes a spreadsheet of texts to a programme's file, if the study accepts every row."""

import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.analysis.errors import InputError
from app.errors import Conflict, Invalid
from app.intervention.programme.texts import ProgrammeText, with_ids
from app.operations.text_sheet import Row, read_sheet
from app.study.files import Problem, Reader, StudyError, fingerprint
from app.study.loader import load_study, read_protocol, sms_folder
from app.study.toml_writing import toml_key, toml_value
from app.study.toolbox import texts_file

_MARK = "# Imported texts, {}. Write other keys above this line, where the next import keeps them.\n"
_MARKED = re.compile(r"^# Imported texts, (\w+)\..*\n", re.MULTILINE)


@dataclass(frozen=True)
class Imported:
    path: Path
    count: int
    warnings: list[Problem]


def import_texts(
    folder: Path, sheet: Path, component: str | None, *, replace: bool = False, ignore: Collection[str] = ()
) -> Imported:
    reader = Reader(folder, sms_folder(folder))
    if (protocol := read_protocol(reader)[0]) is None:
        raise StudyError(reader.problems)
    files = {factor.id: texts_file(factor) for factor in protocol.programmes}
    file = _chosen(files, component)
    kept = _kept(reader, file, replace)
    try:
        rows, problems = read_sheet(sheet, protocol.languages, ignore)
    except InputError as error:
        raise Invalid({sheet.name: str(error)}) from None
    rows = _valid(reader, sheet.name, rows)
    problems += reader.problems
    body = "".join(f"\n[[texts]]\n{_toml_lines(row)}" for row in rows.values())
    source = kept + _MARK.format(_fingerprint(body)) + body
    warnings: list[Problem] = []
    try:
        if rows or not problems:
            warnings = [each for each in load_study(folder, {file: source}).warnings if each.file == file]
    except StudyError as error:
        # Another programme may still be waiting for its own import.
        others = set(files.values()) - {file}
        found = [problem for problem in error.problems if problem.file not in others]
        problems += _by_row(found, file, sheet.name, rows)
    if problems:
        raise StudyError([*sorted(problems, key=_row_number), Problem("", "", "Nothing was changed.")])
    path = reader.path(file)
    path.parent.mkdir(exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.write_text(source, encoding="utf-8")
    draft.replace(path)
    return Imported(path, len(rows), _by_row(warnings, file, sheet.name, rows))


def _chosen(files: dict[str, str], component: str | None) -> str:
    if not files:
        raise Invalid(
            {"study.toml": 'has no programme; add [[components]] with tool = "programme" to an arm'}
        )
    if component is None and len(files) == 1:
        return next(iter(files.values()))
    if component not in files:
        raise Invalid({"--component": f"choose one of the study's programmes: {', '.join(files)}"})
    return files[component]


def _fingerprint(body: str) -> str:
    return fingerprint(" ".join(body.split()))


def _kept(reader: Reader, file: str, replace: bool) -> str:
    """All of the present file but its texts, which go only if an import wrote them or with `replace`."""
    if not reader.has(file):
        return ""
    if (data := reader.toml(file)) is None:
        raise StudyError(reader.problems)
    source = reader.sources[file]
    if "texts" not in data:
        return _MARKED.sub("", source).rstrip() + "\n\n"
    if (mark := _MARKED.search(source)) and mark[1] == _fingerprint(source[mark.end() :]):
        head = source[: mark.start()]
        if "texts" not in tomllib.loads(head):
            return head
    if not replace:
        raise Conflict(f"{file} has texts that were written or edited there. Add --replace to discard them.")
    return _toml_lines({key: value for key, value in data.items() if key != "texts"})


def _valid(reader: Reader, sheet: str, rows: dict[int, Row]) -> dict[int, Row]:
    valid: dict[int, Row] = {}
    seen: dict[str, int] = {}
    for number, row in rows.items():
        alone = Reader(reader.folder, reader.sms_folder)
        alone.languages = reader.languages
        first = seen.setdefault(row.get("id") or repr(row), number)
        if first != number:
            alone.complain(sheet, "", f"{'has the id of' if 'id' in row else 'repeats'} row {first}")
        elif alone.validate(sheet, ProgrammeText, with_ids([row])[0]):
            valid[number] = row
        for problem in alone.problems:
            reader.complain(sheet, f"row {number}, {problem.place}".rstrip(", "), problem.cause)
    return valid


def _by_row(problems: list[Problem], file: str, sheet: str, rows: dict[int, Row]) -> list[Problem]:
    numbers = {row["id"]: number for row, number in zip(with_ids(list(rows.values())), rows, strict=True)}

    def moved(problem: Problem) -> Problem:
        found = re.fullmatch(r"texts\[(.*?)\]\.?(.*)", problem.place)
        if problem.file != file or not found or found[1] not in numbers:
            return problem
        advice = f"; write it at the top of {file}" if "fallbacks." in problem.cause else ""
        return Problem(sheet, f"row {numbers[found[1]]}, {found[2]}".rstrip(", "), problem.cause + advice)

    return list(map(moved, problems))


def _row_number(problem: Problem) -> int:
    return int(found[1]) if (found := re.match(r"row (\d+)", problem.place)) else 0


def _toml_lines(table: dict[str, Any], prefix: str = "") -> str:
    return "".join(
        _toml_lines(value, f"{prefix}{toml_key(key)}.")
        if isinstance(value, dict) and value and key != "when"
        else f"{prefix}{toml_key(key)} = {toml_value(value)}\n"
        for key, value in table.items()
    )
