"""model.xml, and why it may hold no model."""

import math

from smokedyn.analyses.derivation.spec import SBML
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.io.tables.by_strata import joined
from smokedyn.model.dates import Calendar, unit_of
from smokedyn.model.labels import Labels


def why_no_sbml(case: Case, labels: Labels) -> str:
    """A sentence that holds no text of the user's; empty if the model can be exported."""
    try:
        _require_whole_tables(case.within(SBML), labels)
    except Undecided as reason:
        return f"The model is not exported, because {reason}."
    return ""


def _require_whole_tables(case: Case, labels: Labels) -> None:
    tables = [joined(t, {}, Calendar()) for t in case.values.tables.values() if t.is_timed]
    if any(math.isnan(x) for table in tables for (x,) in table.rows):
        raise Undecided("a table over time has a gap, and SBML needs all its values", "table-gap")
    counts_from_a_start = unit_of(labels.time_unit) in ("day", "week", "month")
    if counts_from_a_start and any(table.times[0] >= 1700 for table in tables):
        raise Undecided(
            "a table may hold dates, which only a scenario turns into times for SBML", "table-dates"
        )


def as_sbml(case: Case, labels: Labels) -> str:
    from smokedyn.io.sbml.writer import without_model, write_sbml  # libSBML is slow to import

    if why_not := why_no_sbml(case, labels):
        return without_model(why_not)
    plain = case.within(SBML)
    return write_sbml(plain.model, plain.values, labels)
