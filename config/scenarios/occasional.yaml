occasional_endemic:
  model: occasional
  description: >-
    Table 4.4 of the thesis. The values of the gamma sweep are the thesis's; those of the other
    sweeps are assumed.
  time: {end: 200}
  sweeps:
    beta1: [1.3e-5, 5e-5, 1e-4, 2e-4]
    beta2: [6e-5, 1.2e-4, 1.8e-4, 2.4e-4]
    delta: [0.015, 0.035, 0.055, 0.075]
    alpha: [0.044, 0.084, 0.124, 0.164]
    gamma: [0.012, 0.022, 0.032, 0.042]
  bifurcation: {beta2: [0, 1.5e-4]}
  uncertainty: {spread: 0.25, outputs: [r0, Ih], samples: 8192}  # the spread is assumed

occasional_free:
  extends: occasional_endemic
  description: Both contact rates at a tenth of table 4.4
  parameters: {beta1: 1.3e-6, beta2: 1.2e-5}
  bifurcation: {beta1: [0, 4e-5]}

occasional_endemic_starts:
  extends: occasional_endemic
  description: Table 4.4 from the thesis's five starts
  starts: &five_starts
    A: {S: 2000, E: 1500, Io: 500, Ih: 250, R: 100}
    B: {S: 1500, E: 1000, Io: 400, Ih: 200, R: 50}
    C: {S: 1000, E: 500, Io: 250, Ih: 100, R: 25}
    D: {S: 500, E: 250, Io: 100, Ih: 50, R: 10}
    E: {S: 100, E: 50, Io: 25, Ih: 10, R: 5}

occasional_free_starts:
  extends: occasional_free
  description: The lower contact rates from the thesis's five starts
  starts: *five_starts

occasional_control:
  model: occasional
  description: >-
    The best use of prevention (u1, which cuts contact) and treatment (u2) over 200 weeks. The
    bounds and the weights of the cost are assumed.
  time: {end: 200}
  control:
    controls: {u1: [0, 0.9], u2: [0, 0.1]}
    parameters: {beta1: beta1*(1 - u1), beta2: beta2*(1 - u1), gamma: gamma + u2}
    cost: Io + Ih + 500*u1^2 + 20000*u2^2
  economics: {spend: 500*u1^2 + 20000*u2^2, harm: Io + Ih, assumed: true}
