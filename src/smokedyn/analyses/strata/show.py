"""The figures of the strata."""

from collections.abc import Iterator

from smokedyn.report.view import View

CAPTIONS = {
    "by_level": "Outputs by {}. Compartments are summed over their other strata.",
    "heat_map": "Each compartment's share of the people of that {}, over time.",
    "cohorts": "The same shares as each cohort grows in {}.",
}


def findings(view: View) -> Iterator[str]:
    yield "Compartments are shown as totals over their strata; strata.csv has every cell."
