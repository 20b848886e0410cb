"""The archive of a finished trial: a folder of plain files that can be read without Coach."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from app.access import audit, audit_review
from app.access.actions import Action
from app.access.audit import AuditEntry
from app.access.roles import Actor, Permission, Role
from app.amendments.consent_documents import documents_of
from app.amendments.models import Amendment
from app.errors import Conflict, Invalid
from app.exports.cursors import snapshot, stream
from app.exports.datasets import datasets_for, open_table
from app.exports.formats.choice import format_named
from app.exports.redaction import redacted
from app.operations.disk import open_private, sync_folder
from app.participants.models import Consent, Participant
from app.safety.models import AdverseEvent
from app.service import Service, Tx
from app.state import StudyVersion

CHECKSUMS = "SHA256SUMS"
_UNFINISHED = "UNFINISHED"  # stands in the folder until the archive is verified and recorded
_README = """\
Archive of the trial {name}
Data locked {locked:%Y-%m-%d %H:%M} UTC. Archive written {now:%Y-%m-%d %H:%M} UTC.

It holds health data, allocations and free text under random ids. Keep it as personal data.
To check the files, run this in the folder: sha256sum -c SHA256SUMS

data/                             Every data set as CSV. codebook.csv describes the columns.
adverse-event-descriptions.jsonl  What staff wrote about each adverse event.
study-versions/                   The study's text files, in every version that was used.
amendments.jsonl                  When each version came into use, and what changed.
consent-texts/                    What participants agreed to, by version and language.
audit-trail.jsonl                 The audit trail with its hashes.

The audit trail {trail}.
"""

File = tuple[str, Iterable[bytes]]


class _Archivist(Actor):
    """A statistician who also gets staff's text in queries and deviations, which the close-out removes."""

    def may(self, permission: Permission) -> bool:
        return permission is Permission.REVIEW_RECORDS or super().may(permission)


def check_folder(tx: Tx, folder: Path) -> None:
    """Only an empty folder may be written to, or one that an interrupted close-out left."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise Invalid({"--out": f"{folder} is not a folder"})
    names = {path.name for path in folder.iterdir()} - {"lost+found"}
    if names and _UNFINISHED not in names and not is_recorded(tx, folder):
        raise Invalid({"--out": f"{folder} holds other files; name a new or an empty folder"})


def is_recorded(tx: Tx, folder: Path) -> bool:
    """Whether the audit trail says that this trial wrote the folder's list of checksums."""
    written = tx.db.scalars(sa.select(AuditEntry.details).filter_by(action=Action.ARCHIVE_WRITTEN))
    known = {details["checksum"] for details in written}
    return (folder / CHECKSUMS).is_file() and _digest(folder / CHECKSUMS) in known


def write(service: Service, folder: Path) -> None:
    """Writes the archive from one snapshot, reads it back, and records it in the audit trail."""
    _save(folder / _UNFINISHED, [])
    for part in ("data", "study-versions", "consent-texts"):
        if (folder / part).exists():
            shutil.rmtree(folder / part)
    with snapshot(service) as tx:
        lines = [f"{_save(folder / name, pieces)}  {name}\n".encode() for name, pieces in _files(tx)]
    checksum = _save(folder / CHECKSUMS, lines)
    verify(folder)
    for directory in (folder.resolve().parent, *(Path(parent) for parent, _, _ in os.walk(folder))):
        sync_folder(directory)
    with service.write() as tx:
        audit.record(tx, audit.COMMAND_LINE, Action.ARCHIVE_WRITTEN, checksum=checksum, files=len(lines))
    (folder / _UNFINISHED).unlink()
    sync_folder(folder)


def verify(folder: Path) -> None:
    for line in (folder / CHECKSUMS).read_text(encoding="utf-8").splitlines():
        expected, name = line.split("  ", 1)
        if not (folder / name).is_file() or _digest(folder / name) != expected:
            raise Conflict(f"The archive is damaged: {folder / name} does not match its checksum.")


def _files(tx: Tx) -> Iterator[File]:
    actor, csv = _Archivist(audit.COMMAND_LINE, Role.STATISTICIAN), format_named("csv")
    for name in datasets_for(tx, actor):
        with closing(csv.write(open_table(tx, actor, name))) as pieces:
            yield f"data/{csv.file_name(name)}", pieces
    events = tx.db.execute(sa.select(AdverseEvent.id, AdverseEvent.description).order_by(AdverseEvent.id))
    countries = tx.study.protocol.countries
    described = ({"event_id": event, "description": redacted(text, countries)} for event, text in events)
    yield "adverse-event-descriptions.jsonl", _json_lines(described)
    for version in tx.db.scalars(sa.select(StudyVersion).order_by(StudyVersion.first_used_at)).all():
        for name, text in sorted(version.files.items()):
            inside = "/".join(part for part in name.split("/") if part not in ("", ".."))
            yield f"study-versions/{version.version}/{inside}", [text.encode()]
    for name, model in (("amendments", Amendment), ("audit-trail", AuditEntry)):
        rows = stream(tx, sa.select(model).order_by(model.number))
        yield f"{name}.jsonl", _json_lines(row._asdict() for row in rows)
    yield from _consent_texts(tx)
    chain = audit_review.verify(tx)
    trail = f"is whole: {chain.entries} entries, ending in the hash {chain.last_hash}"
    facts = {"name": tx.study.protocol.name, "locked": tx.state.locked_at, "now": tx.now}
    yield (
        "README.txt",
        [_README.format(**facts, trail=f"is broken: {chain.fault}" if chain.fault else trail).encode()],
    )


def _consent_texts(tx: Tx) -> Iterator[File]:
    kind = (Consent.version, Consent.language)
    one_of_each = sa.select(*kind, sa.func.min(Consent.participant_id)).group_by(*kind).order_by(*kind)
    for version, language, participant_id in tx.db.execute(one_of_each).all():
        documents = documents_of(tx, tx.db.get_one(Participant, participant_id))
        read = next(one for one in documents if one.version == version)
        text = f"# {read.title}\n{read.information}\n\n---\n\n{read.statement}\n\n**{read.button}**\n"
        yield f"consent-texts/{version}.{language}.md", [text.encode()]


def _json_lines(rows: Iterable[dict[str, Any]]) -> Iterator[bytes]:
    for row in rows:
        yield f"{json.dumps(row, ensure_ascii=False, default=lambda time: time.isoformat())}\n".encode()


def _save(path: Path, pieces: Iterable[bytes]) -> str:
    """Returns the checksum of what was meant to be written. Only the owner can read the file."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    digest = hashlib.sha256()
    with open_private(path, "wb") as file:
        for piece in pieces:
            digest.update(piece)
            file.write(piece)
        file.flush()
        os.fsync(file.fileno())
    return digest.hexdigest()


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
