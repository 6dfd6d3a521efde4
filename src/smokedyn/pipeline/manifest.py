"""The manifest: every result's checksum, with the config, code and libraries that made it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from smokedyn import __version__
from smokedyn.errors import SmokedynError
from smokedyn.store.files import checksum, read

FORMAT = 1
_RESULTS = "results/"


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


def verify(folder: Path) -> tuple[int, list[str], list[str]]:
    """How many files the manifest lists, those that differ from it, and those it does not list."""
    path = folder / _RESULTS / "manifest.json"
    try:
        manifest = read(path)
        listed = {_RESULTS + name: entry["sha256"] for name, entry in manifest["files"].items()}
        listed |= {
            name: entry["sha256"]
            for name, entry in manifest["data"].items()
            if (folder / "config").is_dir()
        }
    except FileNotFoundError:
        raise SmokedynError(f"{path} does not exist. Run `snakemake` to build it.") from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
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
        sorted(present - listed.keys() - {"results/manifest.json", "results/README.md"}),
    )
