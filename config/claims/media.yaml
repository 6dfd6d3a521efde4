source: Verma et al. (2015), Research Desk 4(1), 500-512
claims:
  r0_value: {where: section 5, scenario: media_endemic, r0: 1.6667}
  r0_formula: {where: section 3.2, scenario: media_endemic, r0: beta/(eta*M0 + mu + gamma)}
  endemic_point:
    where: section 5
    scenario: media_endemic
    equilibrium: {P: 0.7733, S: 0.0765, Qt: 0.0489, M: 5.2940}
  endemic_point_stable: {where: section 5, scenario: media_endemic, stable: endemic}
  smoking_falls:
    where: figures 3, 4, 5 and 7
    scenario: media_endemic
    lowers: {eta: S, M0: S, phi: S, gamma: S}
  smoking_rises: {where: figures 6 and 8, scenario: media_endemic, raises: {beta: S, alpha: S}}
  global_stability:
    where: theorem 2
    scenario: media_endemic
    globally_stable: endemic
    note: >-
      The theorem's inequalities are lost in our copy. Section 5 says that they hold at these values.
