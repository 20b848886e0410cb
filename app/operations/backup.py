"""Takes a consistent backup of the whole trial while it runs."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from datetime import timedelta
from pathlib import Path
from tempfile import mkstemp
from typing import IO

import sqlalchemy as sa
from pyrage import x25519

from app.access import audit
from app.access.actions import Action
from app.clock import Clock, real_now
from app.db import Database
from app.errors import Conflict, Misconfigured
from app.operations import archive, encryption, rows
from app.operations.archive import STUDY, Manifest, SavedTable
from app.operations.disk import sync_folder
from app.operations.models import Backup
from app.operations.schema import check_database
from app.operations.study_copy import study_files
from app.settings import Settings
from app.study.loader import BUILT_IN

# A restored trial must not believe that a worker lives, or let in someone who has since signed out.
_PASSING = ("stop_check", "worker_heartbeats", "staff_sessions", "alerts", "alert_notices")


def back_up(settings: Settings, path: Path, clock: Clock | None = None) -> Manifest:
    """Needs neither a current schema nor a study that loads: an upgrade is when a backup matters most."""
    recipients = encryption.recipients_of(settings)
    if path.is_dir() or not path.parent.is_dir():
        raise Conflict(f"{path} must name a file in a folder that exists.")
    if path.exists() and not (path.is_file() and (path.stat().st_size == 0 or archive.is_backup(path))):
        raise Conflict(f"{path} exists and is not a backup, so it was left alone.")
    folder = settings.study_dir or BUILT_IN
    if not (folder / "study.toml").is_file():
        raise Misconfigured(f"COACH_STUDY_DIR: {folder} holds no study.toml.")
    with closing(Database(settings.database_url)) as database:
        with _replacing(path, recipients) as file, database.read(snapshot=True) as db:
            tables = rows.tables_of(connection := db.connection())
            manifest = _describe(settings, connection, tables, clock or Clock())
            with archive.writing(file, manifest) as writer:
                for name, table in tables.items():
                    if name not in _PASSING:
                        saved = manifest.tables[name] = SavedTable(columns=table.columns.keys(), rows=0)
                        writer.add(archive.table_file(name), rows.dump(connection, table, saved))
                for name, source in study_files(folder).items():
                    writer.add(STUDY + name, [source.read_bytes()])
        _record(settings, database, manifest)
    return manifest


def _describe(
    settings: Settings, connection: sa.Connection, tables: dict[str, sa.Table], clock: Clock
) -> Manifest:
    state = connection.execute(tables["trial_state"].select()).first() if "trial_state" in tables else None
    if state is None:
        raise Misconfigured(
            "COACH_DATABASE_URL: the database holds no trial, so there is nothing to back up."
        )
    return Manifest(
        revision=connection.scalar(sa.text(f"SELECT version_num FROM {rows.REVISION_TABLE}")),
        mode=state.mode,
        taken_at=real_now(),
        trial_time=clock.now() + timedelta(seconds=state.clock_offset_seconds),
        built_in_study=settings.study_dir is None,
    )


@contextmanager
def _replacing(path: Path, recipients: list[x25519.Recipient]) -> Iterator[IO[bytes]]:
    """Replaces the file only once the backup is complete. Only its owner can read it."""
    descriptor, name = mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".part")
    part = Path(name)
    try:
        with os.fdopen(descriptor, "w+b") as file:
            with encryption.encrypting(file, recipients) if recipients else nullcontext(file) as plain:
                yield plain
            file.flush()
            os.fsync(descriptor)
        if not recipients:  # an encrypted file has been read back already
            with archive.reading(part):
                pass
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
    sync_folder(path.parent)


def _record(settings: Settings, database: Database, manifest: Manifest) -> None:
    try:
        check_database(settings, database)
    except Misconfigured:
        return  # this release cannot write to another's schema
    with database.write() as db:
        db.add(Backup(taken_at=manifest.taken_at))
        entry = audit.AuditEntry(
            at=manifest.trial_time, actor=audit.COMMAND_LINE, action=Action.BACKUP_TAKEN, details={}
        )
        db.info.setdefault("audit", []).append(entry)
