"""What `smokedyn check` shows, and what it checks beyond the config."""

from collections.abc import Iterator

from smokedyn.analyses.fit.observations import read_observations
from smokedyn.analyses.interface import Study
from smokedyn.case import Case
from smokedyn.errors import SmokedynError
from smokedyn.io.config.models import LoadedModel
from smokedyn.io.tables.by_strata import joined
from smokedyn.model.model import Model
from smokedyn.model.scenario import Scenario
from smokedyn.report.values import flow_ends, strata_in_words


def described(study: Study) -> Iterator[str]:
    """Raises SmokedynError for a fault that only the data show."""
    for name, loaded in study.models.items():
        yield f"{name}: {loaded.labels.title}"
        yield from (f"  {line}" for line in _equations(loaded))
    shown: set[str] = set()
    for name, scenario in study.scenarios.items():
        model, calendar = study.models[scenario.model].model, scenario.schedule.calendar
        for key, table in scenario.values.tables.items():
            found = joined(table, model.strata, calendar)
            if (
                text := "\n  ".join([f"{key} is read from {found}", *map(str, found.notes)])
            ) not in shown:
                shown.add(text)
                yield f"{name}: {text}"
        _check_values(name, model, scenario, study)
        fit = scenario.options["fit"]
        observed = (
            read_observations(fit, scenario.schedule, study.folder, model.ageing_step)
            if fit
            else {}
        )
        for key, series in observed.items():
            ends = " to ".join(f"{series.values[i]:g} at {series.times[i]:g}" for i in (0, -1))
            yield f"{name}: {len(series.times)} observations of {key}, from {ends}"
            yield from (f"  {note}" for note in (*series.notes, *series.warnings))


def _equations(loaded: LoadedModel) -> Iterator[str]:
    model = loaded.model
    if model.strata:
        yield from strata_in_words(model)
        yield f"{model.size(*model.roles)} states in all"
        yield from (f"{' -> '.join(flow_ends(model, flow))}: {flow.rate}" for flow in model.flows)
    rates = model.equations if model.strata else model.typed_rhs
    yield from (f"{key}' = {rate}" for key, rate in rates.items())
    yield from (f"{key} = {expr}" for key, expr in model.definitions.items())
    if model.order:
        yield f"each derivative is Caputo's, of the order {model.order}"
    for index, process in enumerate(model.noise, 1):
        yield f"noise {index}: {', '.join(f'{e} in {key}' for key, e in process.items())}"
    yield f"infected: {', '.join(model.infected) or 'none'}\n"


def _check_values(name: str, model: Model, scenario: Scenario, study: Study) -> None:
    jumps = not model.noise and scenario.options["stochastic"]
    if scenario.values.fitted or not (jumps or model.strata or "hazard" in model.operations):
        return
    from smokedyn.solve.trajectory import checked_start  # NumPy is slow to import

    case = Case(model, scenario.values, scenario.schedule, solver=study.settings.solver)
    try:
        checked_start(case.experiment)
        if jumps:
            from smokedyn.analyses.stochastic.compute import expected_jumps  # loads LLVM

            expected_jumps(case, jumps)
    except SmokedynError as error:
        raise SmokedynError(f"{name}: {error}") from None
