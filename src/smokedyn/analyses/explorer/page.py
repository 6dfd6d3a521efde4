"""The explorer's page."""

import re
from pathlib import Path
from typing import Any

from smokedyn.analyses.explorer.compute import Program
from smokedyn.analyses.interface import axis_labels
from smokedyn.expressions.latex import Notation
from smokedyn.model.labels import Labels
from smokedyn.model.model import Model
from smokedyn.model.scenario import Scenario, Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.levels import base_of
from smokedyn.report.web import page

_MOST_PANELS = 24
_TEMPLATES = Path(__file__).parent / "templates"
_MODULES = ("stepper", "run", "r0", "panels", "page")


def explorer_page(
    name: str, free_name: str, scenario: Scenario, labels: Labels, program: Program
) -> str:
    """`free_name` is one that no scenario has, for the YAML."""
    model, values = program.model, program.values
    # If strata are written out, their totals must be among the panels that are drawn.
    totals = [base_of(key) for key in (*model.infected, *model.roles) if base_of(key) != key]
    first = list(dict.fromkeys([*totals, *model.infected, *model.outputs]))
    return page(
        _TEMPLATES / "explore.html",
        Notation(labels.symbols),
        name=name,
        scenario=scenario,
        labels=labels,
        words={key: labels.of(key) for key in (*model.parameters, *first)},
        sliders=[_slider(key, model, values, scenario.schedule) for key in model.parameters],
        drawn=first[:_MOST_PANELS],
        undrawn=first[_MOST_PANELS:],
        time_unit=axis_labels(labels, scenario).time_unit,
        sources=list(program.sources),
        data=program.data | {"name": name, "freeName": free_name},
        script=_script(),
    )


def _script() -> str:
    """The modules as one, since a page that is opened as a file may import none."""
    text = "".join((_TEMPLATES / f"{name}.js").read_text("utf-8") for name in _MODULES)
    return re.sub(r"(?m)^(import .*\n|export )", "", text)


def _slider(key: str, model: Model, values: Values, schedule: Schedule) -> dict[str, Any]:
    value = float(values.parameters[key])
    high = (
        1
        if key in model.bounded_by_one and 0 <= value <= 1
        else float(f"{4 * abs(value) or 1:.1g}")
    )
    low = -high if key in model.signed else 0
    if schedule.end / 2 < schedule.start <= value <= schedule.end:  # a calendar year
        low, high = float(schedule.start), float(schedule.end)
    return {
        "key": key,
        "value": value,
        "typed": "" if key in values.timed else f"{value:.6g}",
        "low": low,
        "high": high,
        "is_fitted": key in values.fitted,
    }
