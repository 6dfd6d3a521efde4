title: Smoking in US birth cohorts
description: >-
  Never, current and former cigarette smokers by sex and year of age, from 1965. Starting, quitting
  and death follow smooth curves of age. Five parameters are fitted to the National Health
  Interview Survey; all else is assumed. There is no migration.
time_unit: year
unit: people

strata:
  sex: [male, female]
  age: {from: 0, to: 99, every: 1, newborn: {never: births}}

compartments:
  never: {initial: births*exp(-(age/56)^2 - (age/88)^8) - current - former, description: Never smokers, assumed: true}
  current:
    initial: births*exp(-(age/56)^2 - (age/88)^8)*smoking_1965*exp(-(age/fading_1965)^5)/(1 + exp((16.5 - age)/1.7))
    description: Current smokers
    assumed: true
  former: {initial: current*quit_1965*(age/50)^3, description: Former smokers, assumed: true}
  deaths: {role: counter, description: Deaths caused by smoking, unit: people}
  years_lived: {role: counter, description: Years lived by everybody, unit: years}
infected: [current]

parameters:
  births: {value: 2e6, by: sex, description: Births of each sex a year, assumed: true}
  smoking_1965: {by: sex, values: [0.61, 0.43], description: Highest share of smokers in 1965, assumed: true}
  fading_1965: {by: sex, values: [76, 68], description: Age by which that share had faded, assumed: true}
  quit_1965: {by: sex, values: [0.45, 0.22], description: Former per current smoker at 50 in 1965, assumed: true}
  uptake: {by: sex, values: [0.095, 0.083], description: Starting rate at 17 in 1965}
  uptake_fall: {value: 0.02, description: Yearly fall of starting}
  late_fall: {value: 0.097, description: Further yearly fall of starting from 2005}
  quitting: {value: 0.022, description: Net quitting rate at 40}
  mortality: {by: sex, values: [0.024, 0.017], description: Never smokers' death rate at 70 in 1965, assumed: true}
  risk_current: {value: 2.5, description: Current smokers' relative risk of death, assumed: true}
  risk_former: {value: 1.35, description: Former smokers' relative risk of death, assumed: true}
  last_cohort: {value: 9999, description: Those born from then on never start}

definitions:
  trend: {formula: "min(floor(t), 2020) - 1965", description: Years of trend, unit: years}
  fallen: {formula: "exp(-uptake_fall*trend - late_fall*max(trend - 40, 0))", description: Starting against 1965}
  starts: "ifelse(floor(t) - age < last_cohort, uptake*fallen*exp(-((age - 17)/4)^2), 0)"
  quits: quitting*exp(0.025*(age - 40))
  dies: mortality*exp(0.095*(age - 70) - 0.011*trend)
  people: never + current + former
  prevalence: {formula: "sum(current, age >= 18)/sum(people, age >= 18)", description: Adults who smoke}
  adults: {formula: "sum(current, age >= 18, by = sex)/sum(people, age >= 18, by = sex)", description: Adults who smoke}
  young:
    formula: "sum(current, age >= 18, age <= 24)/sum(people, age >= 18, age <= 24)"
    description: Young adults who smoke
  aged_18_24:
    formula: "sum(current, age >= 18, age <= 24, by = sex)/sum(people, age >= 18, age <= 24, by = sex)"
    description: Smoking at ages 18 to 24
  aged_25_34:
    formula: "sum(current, age >= 25, age <= 34, by = sex)/sum(people, age >= 25, age <= 34, by = sex)"
    description: Smoking at ages 25 to 34
  aged_45_64:
    formula: "sum(current, age >= 45, age <= 64, by = sex)/sum(people, age >= 45, age <= 64, by = sex)"
    description: Smoking at ages 45 to 64
  aged_65:
    formula: "sum(current, age >= 65, by = sex)/sum(people, age >= 65, by = sex)"
    description: Smoking at ages 65 and over

flows:
  - {from: never, to: current, per_capita: starts}
  - {from: current, to: former, per_capita: quits}
  - {from: [never, current, former], per_capita: dies}
  - {from: current, to: deaths, per_capita: "ifelse(age < 35, 0, (risk_current - 1)*dies)"}
  - {from: former, to: deaths, per_capita: "ifelse(age < 35, 0, (risk_former - 1)*dies)"}
  - {to: years_lived, rate: people}
