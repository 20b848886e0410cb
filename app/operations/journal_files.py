"""The recovery journal on disk. Each trial has its own folder.

HOST.log    lines of `ID ENCRYPTED-ENTRY`, each followed by `ID committed` once the database has it
people/ID   the same, for what identifies one person; an erasure deletes the file
"""

import json
import os
import socket
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from cryptography.fernet import Fernet, InvalidToken

from app.operations.disk import open_private, sync_folder
from app.settings import Settings

COMMITTED = b"committed"
_DEFAULT_NAME = "coach-journal"


def journal_folders(settings: Settings) -> list[Path]:
    """Entries go to the first. A restore reads them all, since the old database may have been elsewhere."""
    if settings.journal:
        return [settings.journal.expanduser().absolute()]
    url = sa.make_url(settings.database_url)
    beside = [Path(url.database or "").absolute().parent] if url.get_backend_name() == "sqlite" else []
    return [folder / _DEFAULT_NAME for folder in dict.fromkeys([*beside, Path.cwd()])]


class JournalFiles:
    def __init__(self, settings: Settings, trial_created_at: datetime, key: str) -> None:
        name = f"trial-{trial_created_at:%Y%m%d-%H%M%S-%f}"
        self.folders = [folder / name for folder in journal_folders(settings)]
        self._cipher = Fernet(key)
        self._syncs = not (settings.is_rehearsal and settings.sms_gateway == "simulated")

    def append(self, entry_id: str, content: object, *, person: str | None = None) -> None:
        plain = json.dumps(content, default=lambda when: when.isoformat(), separators=(",", ":")).encode()
        # Padded to a power of two, so that the length does not give an allocation away.
        self._write(entry_id, self._cipher.encrypt(plain.ljust(1 << len(plain).bit_length())), person)

    def confirm(self, entry_id: str) -> None:
        self._write(entry_id, COMMITTED, None)

    def lines(self, person: str | None = None) -> Iterator[tuple[str, bytes]]:
        for folder in self.folders:
            for path in sorted(folder.glob(f"people/{person}" if person else "*.log")):
                with path.open("rb") as file:
                    for line in file:
                        if len(parts := line.split()) == 2:
                            yield parts[0].decode(errors="replace"), parts[1]

    def decrypt(self, token: bytes) -> Any:
        """Returns None for a line that is torn, damaged or under another key."""
        try:
            return json.loads(self._cipher.decrypt(token))
        except (InvalidToken, ValueError):
            return None

    def people(self) -> set[str]:
        return {path.name for folder in self.folders for path in folder.glob("people/*")}

    def forget(self, people: Iterable[str]) -> None:
        for person in people:
            for folder in self.folders:
                with suppress(FileNotFoundError):
                    (folder / "people" / person).unlink()
                    self._sync_folder(folder / "people")

    def prepare(self) -> None:
        folder = self.folders[0]
        if not (folder / "people").is_dir():
            for each in (folder.parent, folder, folder / "people"):
                each.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._sync_folder(each.parent)
            (folder / ".gitignore").write_text("*\n")  # a trial's folder is often a repository
        if not os.access(folder, os.W_OK):
            raise PermissionError(0, "Permission denied")

    def _write(self, entry_id: str, token: bytes, person: str | None) -> None:
        self.prepare()
        # Appending is not atomic between machines on a network file system, so each has its own file.
        path = self.folders[0] / (f"people/{person}" if person else f"{socket.gethostname()}.log")
        is_new = not path.exists()
        with open_private(path, "ab") as file:
            file.write(b"\n%s %s" % (entry_id.encode(), token))  # begins a line even after a torn one
            file.flush()
            if self._syncs:
                os.fsync(file.fileno())
        if is_new:
            self._sync_folder(path.parent)

    def _sync_folder(self, folder: Path) -> None:
        if self._syncs:
            sync_folder(folder)
