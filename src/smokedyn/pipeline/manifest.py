"""The manifest: every result's checksum, with the config, code and libraries that made it."""

import sys
import uuid
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from smokedyn import __version__
from smokedyn.errors import SmokedynError
from smokedyn.io.results import checksum, read, write
from smokedyn.pipeline.locations import LAST_ADDITION

FORMAT = 1
_RESULTS = "results/"
_MANIFEST = "results/manifest.json"
_JOURNAL = Path(".snakemake/smokedyn/written.json")
_ANY_CONTENT = ""
_UNREADABLE = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)


def build_manifest(steps: list[dict[str, Any]], seed: int, data: Iterable[str]) -> dict[str, Any]:
    makers = {path: step["step"] for step in steps for path in step["outputs"]}
    return {
        "format": FORMAT,
        "smokedyn": __version__,
        "seed": seed,
        "files": {
            path.removeprefix(_RESULTS): {"sha256": checksum(Path(path)), "step": maker}
            for path, maker in makers.items()
        },
        "data": {path: {"sha256": checksum(Path(path))} for path in data},
        "steps": {
            step["step"]: {
                key: step[key] for key in ("config", "code", "libraries", "seed", "inputs")
            }
            for step in steps
        },
    }


def _listed(manifest: Any) -> dict[str, str]:
    return {_RESULTS + name: entry["sha256"] for name, entry in manifest["files"].items()}


def verify(folder: Path) -> tuple[int, list[str], list[str]]:
    """How many files the manifest lists, those that differ from it, and those it does not list."""
    path = folder / _MANIFEST
    try:
        manifest = read(path)
        listed = _listed(manifest)
        listed |= {
            name: entry["sha256"]
            for name, entry in manifest["data"].items()
            if (folder / "config").is_dir()
        }
    except FileNotFoundError:
        raise SmokedynError(f"{path} does not exist. Run `snakemake` to build it.") from None
    except _UNREADABLE:
        raise SmokedynError(
            f"{path} is no manifest that this version can read. Delete it and run `snakemake`."
        ) from None
    differing = [
        f"{'changed' if (folder / name).is_file() else 'missing'}: {name}"
        for name, expected in listed.items()
        if not (folder / name).is_file() or checksum(folder / name) != expected
    ]
    present = {
        file.relative_to(folder).as_posix() for file in path.parent.rglob("[!.]*") if file.is_file()
    }
    return (
        len(listed),
        differing,
        sorted(present - listed.keys() - {_MANIFEST, "results/README.md"}),
    )


class Inventory:
    """The files that we wrote, and so may remove, each with the checksums that it may have.

    Only a full build that succeeds writes the manifest. Until then a journal carries its list on.
    """

    def __init__(self) -> None:
        self._known: dict[str, list[str]] = {}
        self._in_manifest: dict[str, str] = {}
        self.is_damaged = False
        with suppress(*_UNREADABLE):
            self._known = {name: [*sums] for name, sums in read(_JOURNAL).items()}
        try:
            self._in_manifest = _listed(read(Path(_MANIFEST)))
        except _UNREADABLE as error:
            self.is_damaged = not isinstance(error, FileNotFoundError)
        for name, listed in self._in_manifest.items():
            if listed and listed not in self._known.setdefault(name, []):
                self._known[name].append(listed)
        self._known[_MANIFEST] = [_ANY_CONTENT]

    def _is_someone_elses(self, name: str) -> bool:
        known, path = self._known.get(name, ()), Path(name)
        return path.is_file() and _ANY_CONTENT not in known and checksum(path) not in known

    def begin(self, files: Collection[str]) -> None:
        """Record what a run is about to write, so that it is known even after a kill.

        A file that a user has put in the place of one stays theirs until it is overwritten.
        """
        self._known |= {name: [_ANY_CONTENT] for name in files if not self._is_someone_elses(name)}
        write(_JOURNAL, self._known)
        if _MANIFEST in files:
            Path(_MANIFEST).unlink(missing_ok=True)
        elif {*files} - self._in_manifest.keys():
            write(LAST_ADDITION, uuid.uuid4().hex)

    def end(self, files: Collection[str]) -> None:
        """Record what a run has written."""
        if _MANIFEST in files and Path(_MANIFEST).exists():
            _JOURNAL.unlink(missing_ok=True)
        else:
            self._known |= {n: [checksum(Path(n))] if Path(n).is_file() else [] for n in files}
            write(_JOURNAL, self._known)

    def remove_all_but(self, wanted: Iterable[str]) -> int:
        kept = {Path(name) for name in wanted}
        # Where the file system ignores case, a scenario renamed from A to a has the same files.
        twins = {str(path).casefold(): path for path in kept}

        def is_wanted(path: Path) -> bool:
            with suppress(KeyError, OSError, ValueError):
                return path in kept or path.samefile(twins[str(path).casefold()])
            return False

        return self.remove([name for name in self._known if not is_wanted(Path(name))])

    def remove(self, files: Iterable[str]) -> int:
        """How many were removed: those that are as we wrote them. Emptied folders go too."""
        count = 0
        for name in sorted(self._known.keys() & {*files}):
            try:
                count += _remove(name, self._known[name])
            except (OSError, ValueError) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                print(f"warning: {name} is out of date, but was kept: {cause}.", file=sys.stderr)
        return count


def _remove(name: str, checksums: Collection[str]) -> bool:
    """results/ itself may be a link, as to a cluster's scratch space. No link in it is followed."""
    path = Path(name)
    folders = path.parents[:-2]
    if not name.startswith(_RESULTS) or ".." in path.parts or "\\" in name:
        raise ValueError("it lies outside results/")
    if any(part.is_symlink() for part in (path, *folders)):
        raise ValueError("it is a link, or lies behind one")
    if exists := path.is_file():
        if _ANY_CONTENT not in checksums and checksum(path) not in checksums:
            raise ValueError("it has changed since it was built")
        path.unlink()
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
    return exists
