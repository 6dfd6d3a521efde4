"""New names for SBML symbols that a model file may not use."""

from dataclasses import replace
from typing import Any

from smokedyn.expressions.tree import Expr, name
from smokedyn.io.config.models import LoadedModel
from smokedyn.io.config.validation import RESERVED
from smokedyn.io.sbml.mathml import CLOCK
from smokedyn.model.model import Flow
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Change


def with_allowed_names(
    loaded: LoadedModel, changes: list[Change]
) -> tuple[LoadedModel, list[Change], list[str]]:
    """The renamed model and changes, and a remark on each new name."""
    model, labels, values = loaded.model, loaded.labels, loaded.values
    declared = (*model.outputs, *model.parameters)
    words: dict[str, str] = {}
    for key in (key for key in declared if key in RESERVED or key.startswith("_")):
        wish = f"x{key}" if key.startswith("_") else f"{key}_1"
        while wish in (*declared, *words.values()):
            wish += "_"
        words[key] = wish
    symbols = {old: name(new) for old, new in words.items()} | {CLOCK: name("t")}

    def word(key: Any) -> Any:
        return words.get(key, key)

    def each(entries: dict[str, Any]) -> dict[str, Any]:
        return {
            word(k): v.substitute(symbols) if isinstance(v, Expr) else v for k, v in entries.items()
        }

    model = replace(
        model,
        roles=each(model.roles),
        parameters=tuple(map(word, model.parameters)),
        signed=tuple(map(word, model.signed)),
        definitions=each(model.definitions),
        flows=tuple(
            Flow(word(f.source), word(f.target), f.rate.substitute(symbols)) for f in model.flows
        ),
        equations=each(model.equations),
    )
    return (
        LoadedModel(
            model,
            replace(labels, names=each(labels.names)),
            Values(each(values.parameters), each(values.initial)),
        ),
        [
            replace(change, parameters=each(change.parameters), jump=each(change.jump))
            for change in changes
        ],
        [
            f"{old} is called {new} here, since a model file cannot use that name."
            for old, new in words.items()
        ],
    )
