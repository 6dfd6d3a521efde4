"""Work that is slow to repeat in each job, kept in the user's cache folder.

A key covers all that the work depends on, so deleting the folder changes no result.
"""

import hashlib
import os
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

_MOST_FILES = 500


def _folder() -> Path:
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or usual).expanduser() / "smokedyn"


@cache
def code_of(*folders: str) -> str:
    """A digest of the package's source in these folders, for a key."""
    paths = (
        path for name in folders for path in sorted(Path(__file__).with_name(name).rglob("*.py"))
    )
    return hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest()


def cached(key: object, make: Callable[[], bytes]) -> bytes:
    """A damaged file is made again. Without a folder that can be written, nothing is kept."""
    name = hashlib.sha256(repr(key).encode()).hexdigest()
    with suppress(OSError, RuntimeError):
        stored = (_folder() / name).read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    made = make()
    with suppress(OSError, RuntimeError):
        _folder().mkdir(0o700, parents=True, exist_ok=True)
        unfinished = _folder() / uuid.uuid4().hex
        unfinished.write_bytes(hashlib.sha256(made).digest() + made)
        unfinished.replace(_folder() / name)
        for old in sorted(_folder().iterdir(), key=lambda path: path.stat().st_mtime)[
            :-_MOST_FILES
        ]:
            old.unlink()
    return made
