"""JSON Schemas for editors, from the same classes that validate the files."""

import warnings
from typing import Any

from smokedyn.analyses.claims.spec import ClaimsFile
from smokedyn.io.config import schema
from smokedyn.io.config.keys import Keys
from smokedyn.io.config.options import scenario_keys
from smokedyn.io.config.settings import Settings
from smokedyn.io.config.validation import adapter
from smokedyn.pipeline.study import OPTIONS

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
