source: Endale (2024), MSc thesis, Hawassa University
abbreviations:
  k1: alpha + nu + mu
  k2: delta + theta + mu
  k3: gamma + kappa + mu
  contact: beta1*k3 + beta2*delta
  S0: Lambda/mu
  Io_star: (R0 - 1)*mu*k3/contact
claims:
  r0_formula:
    where: section 4.3.3
    scenario: occasional_endemic
    r0: alpha*Lambda*contact/(mu*k1*k2*k3)
  r0_endemic: {where: figure 4.14, scenario: occasional_endemic, r0: 6.60603}
  r0_free: {where: figure 4.15, scenario: occasional_free, r0: 0.6606}
  r0_caption: {where: caption of figure 4.8, scenario: occasional_endemic, r0: 6.6060}
  r0_in_text:
    where: text under figure 4.8
    scenario: occasional_endemic
    r0: 6.6606
    note: A misprint; the figure's caption has 6.6060.
  endemic_formulas:
    where: equations 4.3.17-4.3.21
    scenario: occasional_endemic
    equilibrium:
      S: S0/R0
      Io: Io_star
      Ih: delta/k3*Io_star
      E: k2/alpha*Io_star
      R: gamma*delta/(mu*k3)*Io_star
  forward_bifurcation: {where: figure 4.3, scenario: occasional_free, bifurcation: {beta1: forward}}
  index_table:
    where: table 4.3
    scenario: occasional_endemic
    elasticities:
      {mu: -1.792, Lambda: 1, beta2: 0.9176, delta: 0.6023, theta: -0.5405, gamma: -0.3797,
       alpha: 0.2566, nu: -0.115, beta1: 0.0824, kappa: -0.0316}
  index_formulas:
    where: section 4.5
    scenario: occasional_endemic
    elasticities:
      beta1: beta1*k3/contact
      beta2: beta2*delta/contact
      alpha: (nu + mu)/k1
      gamma: -gamma*beta2*delta/(k3*contact)
      nu: -nu/k1
      theta: -theta/k2
      kappa: -kappa*beta2*delta/(k3*contact)
  delta_index_formula:
    where: section 4.5
    scenario: occasional_endemic
    elasticities:
      delta: delta*(beta2*k2 - beta1*k3 + beta2*delta)/(k2*(beta1*k3 + beta2))
    note: >-
      This is the formula as our copy has it. A bracket and a factor delta are missing, and may
      have been lost in the scan; the value in table 4.3 is right.
  free_global_stability: {where: theorem 4.4.3, scenario: occasional_free, globally_stable: free}
  endemic_global_stability:
    where: the objectives, and figure 4.14
    scenario: occasional_endemic
    globally_stable: endemic
    note: The thesis sets out to show this, and gives simulations but no proof.
