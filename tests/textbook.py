"""Small models whose answers are known in closed form."""

import numpy as np

SIR = """
compartments: {S: 0.99, I: 0.01, R: 0}
infected: [I]
parameters: {beta: 0.6, gamma: 0.2, mu: 0.05}
definitions: {N: S + I + R}
flows:
  - {to: S, rate: mu}
  - {from: S, to: I, rate: beta*S*I}
  - {from: I, to: R, per_capita: gamma}
  - {from: [S, I, R], per_capita: mu}
"""

SEIR_AS_EQUATIONS = """
compartments: {S: 900, E: 0, I: 100}
infected: [E, I]
parameters: {Lambda: 20, beta: 0.9, sigma: 0.5, gamma: 0.25, mu: 0.02, N: 1000}
equations:
  S: Lambda - beta*S*I/N - mu*S
  E: beta*S*I/N - (sigma + mu)*E
  I: sigma*E - (gamma + mu)*I
"""

CLOSED_SIR = """
compartments: {S: 990, I: 10, R: 0}
infected: [I]
parameters: {beta: 0.0005, gamma: 0.2}
flows:
  - {from: S, to: I, rate: beta*S*I}
  - {from: I, to: R, per_capita: gamma}
"""

CLOSED_SIRS_STANDARD_INCIDENCE = """
compartments: {S: 700, I: 100, R: 200}
infected: [I]
parameters: {beta: 0.5, gamma: 0.2, omega: 0.1}
definitions: {N: S + I + R}
flows:
  - {from: S, to: I, rate: beta*S*I/N}
  - {from: I, to: R, per_capita: gamma}
  - {from: R, to: S, per_capita: omega}
"""

OPEN_STANDARD_INCIDENCE = """
compartments: {S: 90, I: 10}
infected: [I]
parameters: {Lambda: 2, beta: 0.5, mu: 0.02, d: 0.1}
definitions: {N: S + I}
flows:
  - {to: S, rate: Lambda}
  - {from: S, to: I, rate: beta*S*I/N}
  - {from: [S, I], per_capita: mu}
  - {from: I, per_capita: d}
"""

# Ross and Macdonald's two hosts, each written by its infected share alone.
TWO_ROUTES = """
compartments: {x: 0.1, y: 0.1}
infected: [x, y]
parameters: {a: 0.8, b: 0.45, r: 0.1, g: 0.4}
equations:
  x: a*y*(1 - x) - r*x
  y: b*x*(1 - y) - g*y
"""

COMPETING_PRODUCTS = """
compartments: {P: 0.8, C: 0.1, V: 0.1}
infected: [C, V]
parameters: {b1: 0.6, b2: 0.9, g1: 0.1, g2: 0.3, mu: 0.1}
flows:
  - {to: P, rate: mu}
  - {from: P, to: C, rate: b1*P*C}
  - {from: P, to: V, rate: b2*P*V}
  - {from: C, per_capita: g1}
  - {from: V, per_capita: g2}
  - {from: [P, C, V], per_capita: mu}
"""

FEAR = """
compartments: {S: 0.9, I: 0.1}
infected: [I]
parameters: {beta: 0.8, m: 3, gamma: 0.2, mu: 0.1}
flows:
  - {to: S, rate: mu}
  - {from: S, to: I, rate: beta*exp(-m*I)*S*I}
  - {from: I, to: S, per_capita: gamma}
  - {from: [S, I], per_capita: mu}
"""

STIFF = """
compartments: {S: 0.9, A: 0.1, B: 0}
infected: [A, B]
parameters: {beta: 0.05, fast: 1e6, mu: 0.01}
flows:
  - {to: S, rate: mu}
  - {from: S, to: A, rate: beta*S*(A + B)}
  - {from: A, to: B, per_capita: fast}
  - {from: B, to: A, per_capita: fast}
  - {from: [S, A, B], per_capita: mu}
"""

PREDATOR_AND_PREY = """
compartments: {x: 1, y: 1}
parameters: {K: 2, e: 0.5, d: 0.25}
equations:
  x: x*(1 - x/K) - x*y/(1 + x)
  y: e*x*y/(1 + x) - d*y
"""

BRUSSELATOR = """
compartments: {x: 1.5, y: 2}
parameters: {a: 1, b: 1.5}
equations: {x: a - (b + 1)*x + x^2*y, y: b*x - x^2*y}
"""

DECAY = """
compartments: {x: 1}
parameters: {k: 0.1}
equations: {x: -k*x}
"""

# The free state, P = K log(b/mu), is the root of no polynomial.
RICKER = """
compartments: {P: 0.5, S: 0.01}
infected: [S]
parameters: {b: 0.1, mu: 0.02, K: 1, beta: 0.5, gamma: 0.4}
equations:
  P: b*P*exp(-P/K) - mu*P - beta*P*S
  S: beta*P*S - gamma*S
"""


def staged(stages):
    """Susceptibles, a chain of infectious stages with standard incidence, and the recovered."""
    names = [f"I{i}" for i in range(stages)]
    rates = "".join(
        f", b{i}: {0.05 + 0.01 * i:.2f}, g{i}: {0.3 + 0.02 * i:.2f}" for i in range(stages)
    )
    force = " + ".join(f"b{i}*I{i}" for i in range(stages))
    chain = zip(names, [*names[1:], "R"], strict=True)
    return "\n".join(
        [
            f"compartments: {{S: 0.9, {', '.join(f'{name}: 0.005' for name in names)}, R: 0}}",
            f"infected: [{', '.join(names)}]",
            f"parameters: {{mu: 0.02, d: 0.03{rates}}}",
            f"definitions: {{N: S + R + {' + '.join(names)}}}",
            "flows:",
            "  - {to: S, rate: mu}",
            f"  - {{from: S, to: I0, rate: ({force})*S/N}}",
            *(f"  - {{from: {a}, to: {b}, per_capita: g{i}}}" for i, (a, b) in enumerate(chain)),
            f"  - {{from: [S, R, {', '.join(names)}], per_capita: mu}}",
            "  - {from: I1, per_capita: d}",
        ]
    )


GROUPS = """
strata: {group: [young, adult, old]}
compartments: {P: 100, S: 5}
infected: [S]
parameters:
  births: 10
  gamma: 0.08
  beta: {by: group, values: {young: 0.3, adult: 0.05, old: 0.01}}
  mu: {by: group, values: [0.002, 0.01, 0.06]}
  ageing: {by: group, values: [0.1, 0.025, 0.5]}
  contacts: {by: [group, group], values: [[0.7, 0.25, 0.05], [0.2, 0.7, 0.1], [0.1, 0.4, 0.5]]}
flows:
  - {to: "P[young]", rate: births}
  - {from: P, to: S, per_capita: "beta*mix(contacts, S/(P + S))"}
  - {from: S, to: P, per_capita: gamma}
  - {from: [P, S], along: group, per_capita: ageing}
  - {from: [P, S], per_capita: mu}
"""


def groups(_, state):
    """The rates of GROUPS."""
    p, s = np.reshape(state, (2, 3))
    contacts = np.array([[0.7, 0.25, 0.05], [0.2, 0.7, 0.1], [0.1, 0.4, 0.5]])
    moves = np.diag([0.1, 0.025], -1) - np.diag([0.102, 0.035, 0.06])
    net = p * [0.3, 0.05, 0.01] * (contacts @ (s / (p + s))) - 0.08 * s
    return np.concatenate([moves @ p - net + [10, 0, 0], moves @ s + net])
