"""The cache of compiled kernels. Any failure to read or write it only costs a compilation."""

from __future__ import annotations

import contextlib
import hashlib
import os
import tempfile
import time
from pathlib import Path

import platformdirs

SIZE_CAP = 200 * 2**20
# A temporary file this old belongs to a process that was killed.
_ORPHAN_SECONDS = 3600


def cache_folder() -> Path:
    chosen = os.environ.get("GPUPSO_CACHE_DIR")
    return Path(chosen) if chosen else platformdirs.user_cache_path("gpupso")


def _is_ours(path: Path) -> bool:
    """Loading a library runs its code, so nobody else may have been able to write it."""
    status = path.stat()
    return not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & 0o022
    )


def _seal(key: str, library: bytes) -> bytes:
    return hashlib.sha256(key.encode() + library).digest()


def find(key: str) -> Path | None:
    """The entry, if it is whole. Its last 32 bytes are a digest, which loaders ignore."""
    path = cache_folder() / f"{key}.kernel"
    try:
        content = path.read_bytes()
        if not _is_ours(path) or content[-32:] != _seal(key, content[:-32]):
            return None
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return path


def publish(key: str, library: bytes) -> None:
    folder = cache_folder()
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, temporary = tempfile.mkstemp(dir=folder, suffix=".partial-kernel")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(library + _seal(key, library))
            os.replace(temporary, folder / f"{key}.kernel")
        finally:
            Path(temporary).unlink(missing_ok=True)
        _trim(folder)


def _trim(folder: Path) -> None:
    """Drop the entries used longest ago, down to the cap."""
    for path in folder.glob("*.partial-kernel"):
        if time.time() - path.stat().st_mtime > _ORPHAN_SECONDS:
            path.unlink(missing_ok=True)
    entries = [(path.stat(), path) for path in folder.glob("*.kernel")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > SIZE_CAP:
            path.unlink(missing_ok=True)
