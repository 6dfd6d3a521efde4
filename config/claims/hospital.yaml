source: Zaman, Kang and Jung (2017), Applicationes Mathematicae 44
abbreviations:
  chi1: gamma1 + gamma2 + mu + d1
  chi2: gamma3 + rho1 + mu + d2
  chi3: gamma4 + rho2 + mu
  returns: rho1*gamma1*chi3 + rho2*(gamma1*gamma2 + gamma2*chi2)
  generation: chi1*chi2*chi3/returns
  P_star: (chi1*chi2*chi3 - returns)/(beta*chi2*chi3)
claims:
  endemic_ratios:
    where: equation 9
    scenario: hospital_endemic
    equilibrium:
      H: gamma1/chi2*S
      T: (gamma1*gamma3 + gamma2*chi2)/(chi2*chi3)*S
      Q: gamma4*(gamma1*gamma3 + gamma2*chi2)/(mu*chi2*chi3)*S
  endemic_point_stable: {where: "table 1, last row", scenario: hospital_endemic, stable: endemic}
  generation_number:
    where: under equation 9
    scenario: hospital_endemic
    parameters: {b: 0.04}
    r0: generation
    note: It holds no beta. With b = 0.04 the last row of table 1 still meets the paper's assumptions.
  endemic_P:
    where: equation 9
    scenario: hospital_endemic
    equilibrium: {P: P_star}
    note: The formula has gamma1*gamma2 where gamma1*gamma3 belongs.
  endemic_S:
    where: equation 9
    scenario: hospital_endemic
    equilibrium:
      S: >-
        mu*(b - mu)*returns*(generation - 1)
        / (beta*chi3*(d1*chi2 + gamma1*d2 - beta*(b - mu)*chi2*P_star))
  origin_stable:
    where: section 4
    scenario: hospital_endemic
    stable: {P: 0, S: 0, H: 0, T: 0, Q: 0}
    note: The printed Jacobian leaves b out. The origin is unstable whenever b exceeds mu.
  free_point:
    where: theorem 4.1
    scenario: hospital_endemic
    is_equilibrium: {P: 1, S: 0, H: 0, T: 0, Q: 0}
    note: It is one only if b equals mu.
  row_E3:
    where: "table 1, row E3"
    scenario: hospital_growing
    parameters: {beta: 0.024, d1: 0.00037, d2: 0}
    endemic_equilibria: 1
    note: The table says that this row leads to the equilibrium E3, which has smokers.
  global_stability: {where: theorem 4.3, scenario: hospital_endemic, globally_stable: endemic}
  global_stability_with_few_births:
    where: theorem 4.3
    scenario: hospital_endemic
    parameters: {b: 0.0014, mu: 0.009}
    globally_stable: endemic
    note: >-
      These are the birth and death rates of section 5. They meet both of the theorem's conditions,
      at every N.
