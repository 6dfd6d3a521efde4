title: Media campaigns with memory
description: >-
  The media model with Caputo derivatives, so that each rate of the past keeps a fading effect. The
  order is not in the paper.
source: A variant of Verma et al. (2015), Research Desk 4(1), 500-512
time_unit: year  # assumed: the paper names no unit
unit: proportion

compartments:
  P: {initial: 0.6, description: potential smokers, assumed: true}
  S: {initial: 0.2, description: smokers, assumed: true}
  Qt: {initial: 0.1, description: temporary quitters, latex: Q_t, assumed: true}
  Qp: {initial: 0.1, description: permanent quitters, latex: Q_p, assumed: true}
  M: {initial: 3, description: running campaigns, role: auxiliary, assumed: true}
infected: [S]

parameters:
  beta: {value: 0.46, description: contact rate}
  alpha: {value: 0.34, description: contact rate that causes relapse}
  eta: {value: 0.042, description: effect of a campaign on quitting}
  gamma: {value: 0.03, description: quitting rate without campaigns}
  sigma: {value: 0.4, description: share of that quitting which is permanent}
  epsilon: {value: 0.23, description: rate at which temporary quitting becomes permanent}
  mu: {value: 0.12, description: rate of recruitment and of natural death}
  phi: {value: 0.3, description: rate of launching campaigns}
  phi0: {value: 0.01, description: rate at which campaigns fade}
  M0: {value: 3, description: baseline number of campaigns}
  q: {value: 0.9, description: order of the derivatives, assumed: true}
order: q

flows:
  - {to: P, rate: mu}
  - {from: P, to: S, rate: beta*P*S}
  - {from: Qt, to: S, rate: alpha*S*Qt}
  - {from: S, to: Qt, rate: eta*S*M}
  - {from: S, to: Qt, per_capita: gamma*(1 - sigma)}
  - {from: S, to: Qp, per_capita: gamma*sigma}
  - {from: Qt, to: Qp, per_capita: epsilon}
  - {from: [P, S, Qt, Qp], per_capita: mu}

equations:
  M: phi*S - phi0*(M - M0)
