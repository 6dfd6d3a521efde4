"""The roots that decide stability under delays, or under a fractional order."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from smokedyn.errors import Undecided
from smokedyn.expressions.code import Array
from smokedyn.model.algebra.spectral_radius import blocks

Lagged = Sequence[tuple[float, Array]]  # each delay, and the Jacobian in the state that late
_MOST_ROWS = 700
_DEEPEST = 15.0  # e-folds over a delay; roots further left are lost in rounding
_SHORT = 1e-8  # of the fastest time scale: a delay that changes nothing
_KEPT = 60


def critical_order(values: Array) -> float:
    """Matignon: a state with these eigenvalues is stable exactly at the orders below this."""
    return float(np.abs(np.angle(values[values != 0])).min(initial=np.pi) * 2 / np.pi)


def matignon_roots(values: Array, order: Array | float) -> Array:
    """The eigenvalues, turned so that the edge of Matignon's sector is the imaginary axis."""
    edge, angle = np.pi / 2 * np.asarray(order)[..., None], np.abs(np.angle(values))
    turned = np.where(angle < edge, angle / edge, 1 + (angle - edge) / (np.pi - edge)) * np.pi / 2
    roots = np.abs(values) * np.exp(1j * np.sign(values.imag) * turned)
    return np.where(values.imag == 0, values, roots)


def rightmost_roots(present: Array, lagged: Lagged) -> Array:
    """Of det(z - present - sum(slopes*exp(-z*delay))), largest real part first.

    None further right than the last is left out. The list is empty if all lie very far left.
    """
    roots, longest = _roots(present, lagged, 0.0)
    if longest:
        first = min(roots.real.max(initial=-np.inf), 0.0)
        left = max(first - 1 / longest, -_DEEPEST / longest)
        try:
            roots = _roots(present, lagged, left)[0]
        except Undecided:
            left = first
        roots = roots[roots.real >= left]
    return np.sort(roots)[::-1]


def followed_roots(present: Array, lagged: Lagged) -> Array:
    """Always as many, moving smoothly: those far to the left, or missing, lie at one real part."""
    try:
        roots = np.sort(_roots(present, lagged, 0.0)[0])[::-1][:_KEPT]
    except Undecided:
        return np.full(_KEPT, np.nan, complex)
    size = np.abs(present).max(initial=0) + sum(np.abs(a).max(initial=0) for _, a in lagged)
    floor = -size / (1 + size * max((delay for delay, _ in lagged), default=0))
    roots = np.where(roots.real < floor, floor, roots)
    return np.append(roots, np.full(_KEPT - len(roots), floor, complex))


def _roots(present: Array, lagged: Lagged, left: float) -> tuple[Array, float]:
    """All with a real part above `left`, and some others; and the longest delay that counts."""
    links = np.abs(present) + sum(np.abs(jacobian) for _, jacobian in lagged)
    if not np.isfinite(links).all():
        raise Undecided("the rates have no derivative here")
    found, longest = [np.empty(0, complex)], 0.0
    for block in blocks((links != 0).tolist()):
        part = np.ix_(block, block)
        own, late, size = present[part], [], _radius(links[part])
        for delay, jacobian in lagged:
            if jacobian[part].any() and delay * size > _SHORT:
                late.append((delay, jacobian[part]))
                longest = max(longest, delay)
            else:
                own = own + jacobian[part]
        found.append(_of_block(own, late, left) if late else np.linalg.eigvals(own))
    return np.concatenate(found), longest


def _radius(matrices: Array) -> Array:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def _reach(present: Array, lagged: Lagged, left: float, longest: float) -> float:
    """A modulus past which the delayed loop is too weak to give a root to the right of `left`."""
    loop = sum(np.abs(jacobian) * np.exp(-left * delay) for delay, jacobian in lagged)
    own = np.linalg.eigvals(present) - left
    top = 2 * float(_radius(np.abs(present) + loop)) - left + 1 / longest
    speeds = np.append(np.geomspace(1 / longest, top, 40), np.abs(own.imag[own.imag > 0]))
    points = left + (1j + 1e-6) * speeds[:, None, None]
    gains = _radius(np.abs(np.linalg.inv(points * np.eye(len(own)) - present)) @ loop)
    return 1.3 * max([1 / longest, *speeds[gains > 0.6], *np.abs(own[own.real > 0])]) - left


@cache
def _chebyshev(degree: int) -> tuple[Array, Array]:
    """From values at the points, which run from 1 to -1: to coefficients, and to derivatives."""
    points = np.cos(np.pi * np.arange(degree + 1) / degree)
    coefficients = np.linalg.inv(chebvander(points, degree))
    return coefficients, chebvander(points, degree - 1) @ chebder(coefficients)


def _of_block(present: Array, lagged: Lagged, left: float) -> Array:
    """The history as a polynomial (Breda, Maset and Vermiglio 2005), and then Newton's method."""
    size, longest = len(present), max(delay for delay, _ in lagged)
    read = np.flatnonzero(np.any([jacobian for _, jacobian in lagged], axis=(0, 1)))
    degree = 14 + int(min(0.75 * longest * _reach(present, lagged, left, longest), _MOST_ROWS))
    if size + degree * len(read) > _MOST_ROWS:
        raise Undecided("the delay is so long beside the rates that too many roots would count")
    coefficients, derivative = _chebyshev(degree)
    history = np.ones((degree + 1, len(read)), int) * read
    history[1:] = size + np.arange(degree * len(read)).reshape(degree, -1)
    generator = np.zeros((size + degree * len(read),) * 2)
    generator[:size, :size] = present
    for delay, jacobian in lagged:
        weights = chebvander(1 - 2 * delay / longest, degree) @ coefficients
        generator[:size, history.ravel()] += np.kron(weights, jacobian[:, read])
    generator[size:, history.ravel()] = np.kron(derivative[1:] * 2 / longest, np.eye(len(read)))
    roots = np.linalg.eigvals(generator).astype(complex)
    roots = roots[roots.real * longest > -_DEEPEST]
    step = _newton_step(present, lagged, roots)
    is_root = np.abs(step) < 1e-4 / longest
    if (roots.real[~is_root] > 0).any():
        raise Undecided("the roots of the characteristic equation could not be confirmed")
    roots = (roots - step)[is_root]
    roots = roots - _newton_step(present, lagged, roots)
    return np.asarray(roots)


def _newton_step(present: Array, lagged: Lagged, roots: Array) -> Array:
    z, unit = roots[:, None, None], np.eye(len(present))
    terms = [(delay, jacobian * np.exp(-z * delay)) for delay, jacobian in lagged]
    matrices = z * unit - present - sum(term for _, term in terms)
    jacobian = unit + sum(delay * term for delay, term in terms)
    step = np.zeros_like(roots)
    with np.errstate(all="ignore"):
        off = np.linalg.slogdet(matrices)[0] != 0
        step[off] = 1 / np.einsum("mii->m", np.linalg.solve(matrices[off], jacobian[off]))
    return step
