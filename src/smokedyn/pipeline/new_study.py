"""A new study's files, among them the JSON Schemas that editors check the config with."""

import json
import warnings
from pathlib import Path
from typing import Any

from smokedyn.analyses.claims.spec import ClaimsFile
from smokedyn.io.config import schema
from smokedyn.io.config.keys import Keys
from smokedyn.io.config.options import scenario_keys
from smokedyn.io.config.settings import Settings
from smokedyn.io.config.validation import adapter
from smokedyn.pipeline.locations import BUNDLE
from smokedyn.pipeline.study import OPTIONS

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


KINDS: dict[str, type[Keys]] = {
    "model": schema.ModelFile,
    "scenarios": scenario_keys(OPTIONS),
    "claims": ClaimsFile,
    "config": Settings,
}


def json_schema(kind: str) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):  # exact fractions have no JSON form as defaults
        described = adapter(KINDS[kind]).json_schema()
    if kind == "scenarios":
        shared = {"$defs": described.pop("$defs"), "type": "object"}
        described = shared | {
            "properties": {"format": {"const": 1}},
            "additionalProperties": described,
        }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **described}
