"""A new study's files."""

import json
from pathlib import Path

from smokedyn.pipeline.json_schema import KINDS, json_schema
from smokedyn.pipeline.locations import BUNDLE

# The `include:` directive would drop the workflow's default target.
_SNAKEFILE = (
    "import smokedyn\nworkflow.include(smokedyn.snakefile(), overwrite_default_target=True)\n"
)


def create_study(folder: Path, papers: bool) -> tuple[list[Path], list[Path]]:
    """The files written, and those left alone because they exist."""
    files = {"Snakefile": _SNAKEFILE.encode()}
    for source, target in (
        (BUNDLE / ("config" if papers else "workflow/starter"), "config"),
        (BUNDLE / "profiles", "profiles"),
    ):
        found = sorted(path for path in source.rglob("*") if path.is_file())
        files |= {
            f"{target}/{path.relative_to(source).as_posix()}": path.read_bytes() for path in found
        }
    files |= {
        f"config/schemas/{kind}.json": f"{json.dumps(json_schema(kind), indent=1)}\n".encode()
        for kind in KINDS
    }
    written, kept = [], []
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("xb") as file:
                file.write(content)
            written.append(path)
        except FileExistsError:
            kept.append(path)
    return written, kept
