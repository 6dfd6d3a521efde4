"""An imported SBML model, written as config files that a person can read and edit."""

import json
import re
import tempfile
from fractions import Fraction
from pathlib import Path

from smokedyn.errors import SmokedynError
from smokedyn.expressions.tree import Expr, number
from smokedyn.io.config.models import LoadedModel
from smokedyn.io.config.validation import file_name_fault
from smokedyn.io.sbml.reader import read_sbml
from smokedyn.model.schedule import Change
from smokedyn.pipeline.study import load_study


def import_sbml(file: Path, folder: Path, name: str) -> tuple[list[Path], list[str]]:
    """Writes nothing unless both files are new and pass validation."""
    if fault := file_name_fault(name, {"format": "a reserved key"}, "model"):
        raise SmokedynError(f"{fault} Choose one with --name.")
    loaded, changes, notes = read_sbml(file)
    texts = {
        f"config/models/{name}.yaml": _model_text(loaded, notes),
        f"config/scenarios/{name}.yaml": _scenario_text(name, changes),
    }
    with tempfile.TemporaryDirectory() as trial:
        _write(Path(trial), texts)
        try:
            load_study(Path(trial))
        except SmokedynError as error:
            raise SmokedynError(
                f"{file}: cannot be imported, since its model would not be valid:\n{error}"
            ) from None
    for path in (folder / name for name in texts):
        if path.exists() or path.is_symlink() or path.with_suffix(".yml").exists():
            raise SmokedynError(f"{path} exists already. Choose another name with --name.")
    return _write(folder, texts), notes


def _write(folder: Path, texts: dict[str, str]) -> list[Path]:
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return [folder / name for name in texts]


def _scalar(value: object) -> str:
    text = " ".join(str(number(value) if isinstance(value, Fraction) else value).split())
    return (
        text
        if re.fullmatch(r"-?[\w(][\w ().*/+^<=-]*", text) and text != "null"
        else json.dumps(text, ensure_ascii=False)
    )


def _braces(entries: dict[str, object]) -> str:
    return (
        "{"
        + ", ".join(
            f"{key}: {_scalar(value)}" for key, value in entries.items() if value is not None
        )
        + "}"
    )


def _model_text(loaded: LoadedModel, notes: list[str]) -> str:
    model, labels, values = loaded.model, loaded.labels, loaded.values

    def entry(key: str, field: str, value: Expr | Fraction) -> str:
        role = model.roles.get(key, "population")
        extras = {
            "description": labels.names[key].description or None,
            "role": None if role == "population" else role,
        }
        extras |= {"signed": "true" if key in model.signed else None}
        return (
            f"  {key}: "
            f"{_braces({field: value, **extras}) if any(extras.values()) else _scalar(value)}"
        )

    sections = {
        "compartments": [entry(key, "initial", value) for key, value in values.initial.items()],
        "parameters": [entry(key, "value", value) for key, value in values.parameters.items()],
        "definitions": [entry(key, "formula", value) for key, value in model.definitions.items()],
        "flows": [
            f"  - {_braces({'from': f.source, 'to': f.target, 'rate': f.rate})}"
            for f in model.flows
        ],
        "equations": [f"  {key}: {_scalar(rate)}" for key, rate in model.equations.items()],
    }
    lines = [
        f"# {note}"
        for note in (*notes, "SBML does not say who is infected. For R0, add `infected: [...]`.")
    ]
    lines += [f"title: {_scalar(labels.title)}", f"source: {_scalar(labels.source)}"]
    for section, entries in sections.items():
        lines += ["", f"{section}:", *entries] if entries else []
    return "\n".join(lines) + "\n"


def _scenario_text(name: str, changes: list[Change]) -> str:
    end = max([Fraction(100), *(2 * change.at for change in changes)])
    lines = [
        f"{_scalar(name)}:",
        f"  model: {_scalar(name)}",
        f"  time: {{start: 0, end: {_scalar(end)}}}  # SBML gives no span; set your own",
    ]
    lines += ["  changes:"] if changes else []
    for change in changes:
        parts = {"parameters": change.parameters, "set": change.jump}
        entries = "".join(f", {key}: {_braces({**part})}" for key, part in parts.items() if part)
        lines.append(f"    - {{at: {_scalar(change.at)}{entries}}}")
    return "\n".join(lines) + "\n"
