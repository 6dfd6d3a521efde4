us_cohorts:
  model: us_cohorts
  description: >-
    Starting and quitting fitted to the CDC's National Health Interview Survey by sex and age, and
    held at the rates of 2020 from then on
  time: {start: 1965, end: 2100, points: 136}
  fit:
    data: config/data/us_by_age.csv
    observe:
      prevalence: {column: percent, scale: 0.01, where: {sex: both, ages: 18+}}
      adults[male]: {column: percent, scale: 0.01, where: {sex: male, ages: 18+}}
      adults[female]: {column: percent, scale: 0.01, where: {sex: female, ages: 18+}}
      young: {column: percent, scale: 0.01, where: {sex: both, ages: 18-24}}
      aged_18_24[female]: {column: percent, scale: 0.01, where: {sex: female, ages: 18-24}}
      aged_25_34[male]: {column: percent, scale: 0.01, where: {sex: male, ages: 25-34}}
      aged_45_64[male]: {column: percent, scale: 0.01, where: {sex: male, ages: 45-64}}
      aged_65[male]: {column: percent, scale: 0.01, where: {sex: male, ages: 65+}}
    free:
      uptake[male]: [0.02, 0.3]
      uptake[female]: [0.02, 0.3]
      uptake_fall: [0.001, 0.06]
      late_fall: [0.001, 0.3]
      quitting: [0.003, 0.06]
  economics:  # dollars, and years of life
    harm: -sum(people)
    extra_spend:
      us_cohorts_half_uptake: ifelse(t < 2025, 0, 0.2*sum(people))
      us_cohorts_more_quitting: ifelse(t < 2025, 0, 60*sum(current))
      us_cohorts_generation: ifelse(t < 2025, 0, 1.5*sum(people))
    discount: 0.03
    from: 2025
    assumed: true

us_cohorts_half_uptake:
  extends: us_cohorts
  description: An assumed policy that halves starting from 2025
  changes: [{at: 2025, parameters: {uptake: uptake/2}}]
  compare_to: us_cohorts
  targets: {prevalence: 0.05}

us_cohorts_more_quitting:
  extends: us_cohorts
  description: An assumed policy that raises quitting by half from 2025
  changes: [{at: 2025, parameters: {quitting: 1.5*quitting}}]
  compare_to: us_cohorts
  targets: {prevalence: 0.05}

us_cohorts_generation:
  extends: us_cohorts
  description: A smoke-free generation; from 2025 nobody born in 2010 or later starts
  changes: [{at: 2025, parameters: {last_cohort: 2010}}]
  compare_to: us_cohorts
  targets: {prevalence: 0.05}
