us_adults:
  model: education
  description: >-
    Uptake and quitting fitted to the CDC's National Health Interview Survey up to 2004. Reading
    the model's rates as yearly and the state in 1965 are assumed. The data cannot tell the two
    parameters apart.
  time_unit: year
  time: {start: 1965, end: 2050, points: 171}
  initial: &state_in_1965 {PN: 0.132, PE: 0.308, S: 0.424, QT: 0.04, QP: 0.096}
  fit:
    data: config/data/us_adults.csv
    time: year
    observe: {prevalence: {column: current smokers, scale: 0.01}}
    free: {beta: [0.001, 2], alpha: [0.001, 0.5]}
    until: 2004

us_adults_known_quitting:
  model: education
  description: The same survey, with quitting fixed at an assumed 2 % a year, which pins uptake down
  time_unit: year
  time: {start: 1965, end: 2100, points: 271}
  initial: *state_in_1965
  parameters: {alpha: 0.02}
  fit:
    data: config/data/us_adults.csv
    time: year
    observe: {prevalence: {column: current smokers, scale: 0.01}}
    free: {beta: [0.001, 2]}
    until: 2004
  economics:  # dollars for each adult, and years of smoking
    harm: prevalence
    extra_spend:
      us_half_uptake: ifelse(t < 2025, 0, 2)
      us_double_quitting: ifelse(t < 2025, 0, 60*S)
    discount: 0.03
    from: 2025
    assumed: true

us_half_uptake:
  extends: us_adults_known_quitting
  description: An assumed policy that halves uptake from 2025
  changes: [{at: 2025, parameters: {beta: beta/2}}]
  compare_to: us_adults_known_quitting
  targets: {prevalence: 0.05}

us_double_quitting:
  extends: us_adults_known_quitting
  description: An assumed policy that doubles quitting from 2025
  changes: [{at: 2025, parameters: {alpha: 2*alpha}}]
  compare_to: us_adults_known_quitting
  targets: {prevalence: 0.05}
