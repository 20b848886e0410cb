"""Keeps the files of backups, the recovery journal and the archive private, and safe from a power cut."""

import os
from pathlib import Path
from typing import IO, Literal


def open_private(path: Path, mode: Literal["wb", "ab"]) -> IO[bytes]:
    """Only its owner can read a file that this creates."""
    return open(path, mode, opener=lambda name, flags: os.open(name, flags, 0o600))


def sync_folder(folder: Path) -> None:
    """Syncing a file does not make its name last, nor does deleting it."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
