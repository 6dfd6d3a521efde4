education_village:
  model: education
  description: >-
    Two smokers come to a village of 500. R0 is well above 1, yet smoking may die out by chance. The
    size, the start and the lower contact rate are assumed.
  parameters: {beta: 0.3}
  initial: {PN: 0.296, PE: 0.7, S: 0.004, QT: 0, QP: 0}
  time: {end: 400}
  stochastic: {runs: 1000, size: 500}
