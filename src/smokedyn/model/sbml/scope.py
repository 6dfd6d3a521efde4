"""Which models SBML can hold."""

import math

from smokedyn.config.dates import Calendar, unit_of
from smokedyn.config.records import Labels, Model, Values
from smokedyn.config.tables.joined import joined


def why_no_sbml(model: Model, values: Values, labels: Labels) -> str:
    """A sentence that holds no text of the user's; empty if the model can be exported."""
    tables = [
        joined(table, model.strata, Calendar())
        for table in values.tables.values()
        if table.is_timed and not model.strata
    ]
    counts_from_a_start = unit_of(labels.time_unit) in ("day", "week", "month")
    causes = {
        "it has strata, and core SBML has no arrays": model.strata,
        "it is of fractional order": model.order,
        "it has a delay": model.lags,
        "it has noise": model.noise,
        "a table over time has a gap": any(math.isnan(x) for t in tables for (x,) in t.rows),
        "a table may hold dates, which only a scenario turns into times": counts_from_a_start
        and any(table.times[0] >= 1700 for table in tables),
    }
    cause = next((text for text, holds in causes.items() if holds), "")
    return cause and f"The model is not exported to SBML, because {cause}."
