"""Weights under which polynomials sum to zero: found by Clarabel, and then made exact."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import clarabel
import numpy as np
from scipy import linalg, sparse

from smokedyn.analyses.stability.proofs.space import Space
from smokedyn.errors import Undecided
from smokedyn.expressions.balls import to_fmpq
from smokedyn.expressions.code import Array
from smokedyn.model.algebra.rings import Poly

_ROUNDS = 6
_NOISE = 1e-5  # of the margin, where the weights are 1 on average


@dataclass(frozen=True)
class Piece:
    """`times` a positive definite form in `basis`. The kind "free" has a weight of either sign.

    The caller knows by `source` what the piece stands for.
    """

    kind: str
    source: Any
    times: Poly
    basis: tuple[Poly, ...]

    @property
    def is_free(self) -> bool:
        return self.kind == "free"

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The lower triangle by rows, which is Clarabel's upper one by columns."""
        return [(i, j) for i in range(len(self.basis)) for j in range(i + 1)]


Weighted = list[tuple[Piece, list[list[Poly]]]]


class WorkBudget:
    """Work is counted by the sizes of the programs, so that no verdict depends on the machine."""

    def __init__(self, work: float) -> None:
        self.left, self.was_passed = work, False

    def charge(self, work: float) -> None:
        if work > self.left:
            self.was_passed = True
            raise Undecided("the search passed its work budget")
        self.left -= work


@dataclass(frozen=True)
class _Solution:
    x: Array
    slack: Array
    error: float


class _Program:
    """A column for each entry of each piece, and a row for each monomial."""

    def __init__(self, space: Space, pieces: Sequence[Piece], budget: WorkBudget) -> None:
        self.space, self.pieces, self.budget = space, pieces, budget
        # Monomials are numbered so that numbers add when they multiply.
        self._codes = np.random.default_rng(0).integers(2**62, size=len(space.y) + 2)
        squares: dict[int, tuple[Array, Array, Array]] = {}
        self.starts = np.cumsum([0, *(len(piece.pairs) for piece in pieces)])
        self.sizes, entries = [], []
        for piece, start in zip(pieces, self.starts, strict=False):
            if id(piece.basis) not in squares:
                squares[id(piece.basis)] = self._squares(piece)
            (codes, values), (columns, more, sizes) = (
                self._terms(piece.times),
                squares[id(piece.basis)],
            )
            self.sizes.append(2.0 ** np.round(np.log2(np.abs(values).max())))
            budget.charge(200 + len(codes) * (10 + len(more)))
            entries.append(
                (
                    np.outer(values / self.sizes[-1], sizes).ravel(),
                    np.add.outer(codes, more).ravel(),
                    np.tile(columns + start, len(codes)),
                )
            )
        values, codes, columns = map(np.concatenate, zip(*entries, strict=True))
        rows = np.unique(codes, return_inverse=True)[1]
        matrix = sparse.csc_array((values, (rows, columns)))
        largest = abs(matrix).max(axis=1).toarray().ravel()
        matrix = sparse.diags_array(1 / np.where(largest, largest, 1)) @ matrix
        budget.charge(len(largest) ** 3 / 300)
        self.matrix = matrix.tocsr()[_independent_rows(matrix)].tocsc()
        self.on_diagonal = np.array([i == j for piece in pieces for i, j in piece.pairs])
        self.is_free = np.array([piece.is_free for piece in pieces for _ in piece.pairs])

    def _terms(self, poly: Poly) -> tuple[Array, Array]:
        rough = self.space.approximate(poly)
        powers = np.array([list(map(int, m)) for m in rough.monoms()]).reshape(-1, len(self._codes))
        return powers @ self._codes, np.array([float(c) for c in rough.coeffs()])

    def _squares(self, piece: Piece) -> tuple[Array, Array, Array]:
        found = [self._terms(piece.basis[i] * piece.basis[j]) for i, j in piece.pairs]
        weights = [1 if i == j else np.sqrt(2) for i, j in piece.pairs]
        return (
            np.repeat(np.arange(len(found)), [len(codes) for codes, _ in found]),
            np.concatenate([codes for codes, _ in found]),
            np.concatenate([w * values for w, (_, values) in zip(weights, found, strict=True)]),
        )

    def solve(self, matrix: Any, target: Array, cost: Array) -> _Solution | None:
        """The cheapest x in the cones with matrix x = target.

        Columns past those of the pieces are free. Clarabel gets the dual, which is the smaller.
        """
        rows = matrix.shape[0]
        self.budget.charge(2_000 + 10 * matrix.nnz + rows**2 * (rows + matrix.shape[1]) / 300)
        cones = [
            clarabel.PSDTriangleConeT(len(piece.basis))
            if len(piece.basis) > 1
            else (clarabel.ZeroConeT if piece.is_free else clarabel.NonnegativeConeT)(1)
            for piece in self.pieces
        ]
        cones += [clarabel.ZeroConeT(1)] * (matrix.shape[1] - self.starts[-1])
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.max_iter = False, 1, 60
        settings.chordal_decomposition_enable = False
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
        nothing, constraints = sparse.csc_matrix((rows, rows)), sparse.csc_matrix(-matrix.T)
        found = clarabel.DefaultSolver(nothing, target, constraints, cost, cones, settings).solve()
        x, slack = np.array(found.z), np.array(found.s)
        is_near = np.isfinite(x + slack).all() and found.r_dual < 1e-3
        is_solved = is_near and "Infeasible" not in str(found.status)
        return _Solution(x, slack, max(found.r_dual, 1e-10)) if is_solved else None

    def centre(self) -> tuple[float, _Solution] | None:
        """The weights whose least eigenvalue is largest, after that margin."""
        unit = (self.on_diagonal & ~self.is_free).astype(float)
        if not unit.any():
            return None
        trace = sparse.csc_array(unit[None] / unit.sum())
        whole = sparse.vstack([self.matrix, trace])
        matrix = sparse.hstack([whole, sparse.csc_array((whole @ unit)[:, None])])
        target, cost = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[1])
        target[-1], cost[-1] = 1, -unit.sum()
        if (found := self.solve(matrix, target, cost)) is None:
            return None
        margin = found.x[-1]
        return margin, _Solution(found.x[:-1] + margin * unit, found.slack[:-1], found.error)

    def gram(self, x: Array, index: int) -> Array:
        size = len(self.pieces[index].basis)
        lower = np.zeros((size, size))
        lower[np.tril_indices(size)] = x[self.starts[index] : self.starts[index + 1]]
        return (lower + lower.T) * np.where(np.eye(size), 0.5, np.sqrt(0.5))

    def narrowed(self, found: _Solution) -> list[Piece]:
        """Each piece without the directions in which its weight is forced to be 0."""
        kept = []
        for index, piece in enumerate(self.pieces):
            values, vectors = np.linalg.eigh(self.gram(found.x - found.slack, index))
            if piece.is_free or values.min() > 0:
                kept.append(piece)
            elif rows := _simple_rows(vectors[:, values > 0].T):
                basis = (
                    sum(to_fmpq(c) * b for c, b in zip(row, piece.basis, strict=True))
                    for row in rows
                )
                kept.append(replace(piece, basis=tuple(basis)))
        return kept

    def exact(self, x: Array) -> Weighted | None:
        """Round the weights, and move a few of them so that the sum is exactly zero."""
        space, rows = self.space, self.matrix.shape[0]
        self.budget.charge(rows**2 * len(x) / 100)
        places = [(k, i, j) for k, piece in enumerate(self.pieces) for i, j in piece.pairs]
        # Columns with few and plain terms keep the exact numbers short.
        plainness = np.array([len(str(piece.times)) ** -2.0 for piece in self.pieces])
        weights = np.maximum(plainness / plainness.max(), 1e-4)[[k for k, *_ in places]]
        dense, anchor = self.matrix.toarray(), int(self.is_free.argmin())
        x = x - linalg.lstsq(dense, dense @ x, cond=1e-11, lapack_driver="gelsy")[0]
        unit, weights[anchor] = x[anchor] / self.sizes[places[anchor][0]], 0
        if not unit > 0:
            return None
        triangle, order = linalg.qr(dense * weights, mode="r", pivoting=True)
        heights = np.abs(np.diag(triangle))
        rank = (heights > 1e-12 * weights[order[: len(heights)]]).sum()
        grams = [
            [[space.one * _short(c / size) for c in row[: i + 1]] for i, row in enumerate(gram)]
            for gram, size in (
                (self.gram(x, k), size) for k, size in enumerate(unit * np.array(self.sizes))
            )
        ]

        def column(k: int, i: int, j: int) -> Poly:
            piece = self.pieces[k]
            return piece.times * (piece.basis[i] * piece.basis[j] * (1 + (i != j)))

        excess = sum(
            piece.times
            * sum(
                gram[i][j] * piece.basis[i] * piece.basis[j] * (1 + (i != j))
                for i, j in piece.pairs
            )
            for piece, gram in zip(self.pieces, grams, strict=True)
        )
        chosen = [places[c] for c in order[:rank]]
        moves = _combination(space, [column(*place) for place in chosen], excess, self.budget)
        if moves is None:
            return None
        for (k, i, j), move in zip(chosen, moves, strict=True):
            grams[k][i][j] -= move
            x[self.starts[k] + i * (i + 1) // 2 + j] -= (
                float(space.value(move)) * unit * self.sizes[k] * (1 if i == j else np.sqrt(2))
            )
        is_inside = all(
            piece.is_free or np.linalg.eigvalsh(self.gram(x, k)).min() > 1e-13
            for k, piece in enumerate(self.pieces)
        )
        return list(zip(self.pieces, grams, strict=True)) if is_inside else None


def balance(space: Space, pieces: Sequence[Piece], budget: WorkBudget) -> Weighted | None:
    """Exact weights for as many of the pieces as can have one, such that the sum is zero.

    The first weight that is not free is 1.
    """
    pieces = [piece for piece in pieces if piece.times]
    for _ in range(_ROUNDS if pieces else 0):
        program = _Program(space, pieces, budget)
        if (found := program.centre()) is None or found[0] < -_NOISE:
            return None
        margin, solution = found
        narrower = program.narrowed(solution)
        is_final = narrower == pieces
        if (margin > 10 * solution.error or is_final) and (weighted := program.exact(solution.x)):
            return weighted
        if is_final or not (pieces := narrower):
            return None
    return None


def least_weights(space: Space, pieces: Sequence[Piece], budget: WorkBudget) -> list[float | None]:
    """Roughly the least weight of the second piece, if the first has the weight 1.

    It is given with the third piece, and without.
    """
    program = _Program(space, [piece for piece in pieces if piece.times], budget)
    found = []
    for fixed in ([0], [0, 2]):
        matrix = sparse.vstack(
            [program.matrix, sparse.eye_array(program.starts[-1]).tocsr()[fixed]]
        )
        target, cost = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[1])
        target[-len(fixed)] = cost[1] = 1
        best = program.solve(matrix, target, cost)
        found.append(best.x[1] * program.sizes[0] / program.sizes[1] if best else None)
    return found


def _independent_rows(matrix: Any) -> Array:
    """Rows that follow from the others make the solver stall. A random sketch shows them."""
    sketch = matrix @ np.random.default_rng(0).normal(size=(matrix.shape[1], matrix.shape[0] + 8))
    triangle, order = linalg.qr(sketch.T, mode="r", pivoting=True)
    heights = np.abs(np.diag(triangle))
    return np.sort(order[heights > 1e-12 * heights[0]])


def _short(value: float) -> Any:
    return to_fmpq(Fraction(f"{value:.14g}"))


def _simple_rows(span: Array) -> list[list[Fraction]]:
    """Those vectors of an echelon basis whose entries are simple fractions."""
    if not len(span):
        return []
    leading = np.sort(linalg.qr(span, mode="r", pivoting=True)[1][: len(span)])
    rows = np.linalg.solve(span[:, leading], span)
    simple = [[Fraction(entry).limit_denominator(4) for entry in row] for row in rows]
    return [
        s
        for s, row in zip(simple, rows, strict=True)
        if np.abs(row - np.array(s, float)).max() < 1e-2
    ]


def _combination(
    space: Space, columns: list[Poly], target: Poly, budget: WorkBudget
) -> list[Poly] | None:
    """Numbers by which the columns add up to the target, by elimination on leading monomials."""
    pivots: dict[Any, tuple[int, Poly]] = {}
    histories: list[tuple[Poly, list[tuple[int, Poly]]]] = []
    for index, column in enumerate([*columns, target]):
        column, history, scale = column % space.modulus, [], 0 * space.one
        while column:
            monomial, lead = _leading(space, column)
            if monomial not in pivots:
                scale = space.inverse(lead)
                pivots[monomial] = index, column * scale % space.modulus
                break
            other, pivot = pivots[monomial]
            budget.charge(
                10 + len(column) * (1 + lead.leading_coefficient().height_bits() / 200) / 10
            )
            column = column - lead * pivot % space.modulus
            history.append((other, lead))
        histories.append((scale, history))
    if histories.pop()[0]:
        return None
    shares = [0 * space.one] * len(columns)
    for other, lead in history:
        shares[other] = lead
    for index, (scale, history) in reversed(list(enumerate(histories))):
        shares[index] = shares[index] * scale % space.modulus
        for other, lead in history:
            shares[other] = shares[other] - shares[index] * lead % space.modulus
    return shares


def _leading(space: Space, poly: Poly) -> tuple[Any, Poly]:
    monomial = poly.monomial(0)[:-1]
    places = range(min(len(poly), space.minimal.degree()))
    own = itertools.takewhile(lambda k: poly.monomial(k)[:-1] == monomial, places)
    return monomial, sum(poly.coefficient(k) * space.a ** poly.monomial(k)[-1] for k in own)
