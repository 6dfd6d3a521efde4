"""The figures of the strata."""

CAPTIONS = {
    "by_level": "Outputs by {}. Compartments are summed over other strata; see strata.csv.",
    "heat_map": "Each compartment's share of the people of that {}, over time.",
    "cohorts": "The same shares as each cohort grows in {}.",
}
