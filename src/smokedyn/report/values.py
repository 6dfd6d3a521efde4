"""A model's values and strata in words, for tables and the terminal."""

from smokedyn.model.model import Flow, Model
from smokedyn.model.scenario import Values
from smokedyn.model.strata.levels import base_of, described

_MOST_LEVELS = 30


def listed_values(model: Model, values: Values) -> dict[str, float | str]:
    """Numbers where there are such; else a formula, or the table that is read."""
    found: dict[str, float | str] = {key: float(x) for key, x in values.parameters.items()}
    if model.strata:
        found |= {
            k: str(e) if e.names else float(e.evaluate({})) for k, e in values.initial.items()
        }
    else:
        found |= {key: float(x) for key, x in values.initial_state().items()}
    groups: dict[str, dict[str, float | str]] = {
        key: {} for key in (*model.parameters, *model.roles)
    }
    for key, value in found.items():
        groups[base_of(key)][key] = value
    for key, own in groups.items():
        if table := values.tables.get(key):
            by = " and ".join(filter(None, [described(table.by), "time" if table.is_timed else ""]))
            own[key] = f"{table.column or 'a table'} in {table.file}" + (f", by {by}" if by else "")
        elif len(own) > _MOST_LEVELS:
            groups[key] = {key: f"{model.size(key)} values, by {described(model.by[key])}"}
        elif len(own) > 1 and own.get(key) == 0:
            del own[key]
    return {key: value for own in groups.values() for key, value in own.items()}


def strata_in_words(model: Model) -> list[str]:
    sentences = []
    for key, stratum in model.strata.items():
        split = [word for word in model.roles if key in model.by.get(word, ())]
        text = f"{key} ({stratum}) splits {', '.join(split) or 'no compartment'}."
        if stratum.every:
            text += (
                f" At each tick, {float(stratum.every):g} apart, everybody moves up a level; "
                f"those in the last {'stay' if stratum.stays else 'leave'}."
            )
        sentences.append(
            text + "".join(f" The newborn in {k} are {e}." for k, e in stratum.newborn.items())
        )
    return sentences


def flow_ends(model: Model, flow: Flow) -> tuple[str, str]:
    source, target = (
        model.cell_name(key, cell) if key else "outside"
        for key, cell in ((flow.source, flow.leaves), (flow.target, flow.enters))
    )
    return source, target + (f" in the next {flow.along}" if flow.along else "")
