"""The numbers of collocation at Radau's points, on a step from 0 to 1."""

import math

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from smokedyn.expressions.code import Array

COUNT = 8
NODES = np.append((Legendre.basis(COUNT) - Legendre.basis(COUNT - 1)).roots()[:-1] + 1, 2) / 2


def _lagrange(points: Array) -> list[Polynomial]:
    others = (np.delete(points, k) for k in range(len(points)))
    pairs = zip(points, others, strict=True)
    return [Polynomial.fromroots(rest) / np.prod(x - rest) for x, rest in pairs]


_BASIS = _lagrange(NODES)
_POWERS = np.array([basis.coef for basis in _BASIS]).T
# From a cell's changes at the nodes to its polynomial in u, which runs from -1 to 1 over the step.
DENSE = np.array([basis.coef for basis in _lagrange(np.append(-1, 2 * NODES - 1))[1:]]).T
# Each derivative of each basis polynomial at the step's start, and at its end.
DERIVATIVES = np.array([[[b.deriv(m)(x) for b in _BASIS] for m in range(COUNT)] for x in (0, 1)])


def integrals(order: float) -> Array:
    """From rates at the nodes to their integrals of this order, up to each node."""
    gammas = [math.factorial(k) / math.gamma(k + 1 + order) for k in range(COUNT)]
    return (NODES[:, None] ** (np.arange(COUNT) + order) * gammas) @ _POWERS


_SPACING = 1 / 3  # of the trapezoidal rule in log(rate), whose error is near exp(-pi^2/spacing)
_LOGS = np.arange(-27, 40, _SPACING)
DECAYS = np.append(0, np.exp(_LOGS))


def kernel_weights(order: float) -> Array:
    """With these, t^(order - 1)/Gamma(order) is a sum of exp(-DECAYS*t), for t in (1e-16, 1]."""
    rest = max(1 - order, 1e-300)
    weights = math.sin(math.pi * min(rest, order)) / math.pi * _SPACING * np.exp(rest * _LOGS)
    return np.append(weights[0] / math.expm1(rest * _SPACING), weights)  # all slower ones as one
