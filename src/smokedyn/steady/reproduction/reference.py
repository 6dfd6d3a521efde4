"""The infection-free state at which R0 is taken."""

from dataclasses import dataclass
from fractions import Fraction

from smokedyn.errors import Undecided
from smokedyn.expressions.tree import ZERO, Expr, add, rounded
from smokedyn.model.algebra.generic import generic_solutions
from smokedyn.model.algebra.roots import Point
from smokedyn.model.conservation import sinks, total_formula
from smokedyn.model.people import people
from smokedyn.model.smoking_free import SmokingFreeFace, free_face
from smokedyn.model.system import Generation
from smokedyn.steady.equilibria.rest_points import find_equilibria
from smokedyn.steady.proportions import as_analysed, keeps_its_shares
from smokedyn.steady.symbolic import SymbolicSteady


@dataclass(frozen=True)
class Reference:
    """`kind` is equilibrium, given or default. `formulas` follow the parameters, where known.

    `steady` holds the totals that fix it, with `absent` at zero. `assumptions` name what was
    taken for granted; they matter only if R0 depends on the number of susceptibles.
    """

    kind: str
    point: Point
    formulas: dict[str, Expr] | None
    steady: SymbolicSteady
    absent: tuple[str, ...]
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()


def find_reference(whole: SymbolicSteady, generation: Generation) -> Reference:
    model, values, sources = whole.model, whole.values, generation.sources
    face = free_face(model, sources, values.parameters)
    steady = SymbolicSteady(whole.system, values, totals=face.totals, absent=face.absent)
    found = find_equilibria(steady, face.absent)
    points = _inhabited(steady, face, sources, found.points)
    is_open = face.is_assumed or any(total.keys() & {*sources} for total in face.totals)
    if len(points) == 1 and not found.families and not (is_open and values.reference):
        counted = {key for count in face.head_counts if count.keys() & {*sources} for key in count}
        unused = "`reference` is not used, since the infection-free equilibrium is unique."
        return Reference(
            "default" if face.is_assumed else "equilibrium",
            points[0],
            _formulas(steady, generation, face, points[0]),
            steady,
            face.absent,
            (unused,) if values.reference else (),
            _assumptions(steady, face, counted),
        )
    exposed = [g for g in people(model, values.parameters).groups if {*g} & {*sources}]
    placed = values.reference or {
        key: share for group in exposed for key, share in _shared(steady, group, sources).items()
    }
    everybody = {key for group in exposed for key in group}
    empty = {*face.absent, *(model.population if values.reference else everybody)}
    formulas = _completed(steady, placed, empty)
    if (point := _evaluated(steady, formulas)) is None:
        raise Undecided("the reference state has no value at these parameters; set `reference`")
    if not values.reference and (balanced := _at_free_shares(whole, point)):
        return Reference("default", *balanced, steady, face.absent)
    start = values.initial_state()
    mismatched = tuple(
        f"At the reference state {rounded(total)} differs from its initial value, so R0 and the "
        "equilibria describe populations of different sizes."
        for total, weights in zip(map(total_formula, face.totals), face.totals, strict=True)
        if total.evaluate(point) != total.evaluate(start) and whole.conserves(weights)
    )
    if values.reference:
        return Reference("given", point, formulas, steady, face.absent, mismatched)
    shared = [" and ".join(key for key in group if key in sources) for group in exposed]
    assumptions = _assumptions(steady, face, everybody) + tuple(
        f"No single equilibrium says how people are shared between {names}, so R0 takes their "
        "initial proportions. Set `reference` to choose others."
        for names in shared
        if " and " in names
    )
    return Reference("default", point, formulas, steady, face.absent, mismatched, assumptions)


def _at_free_shares(whole: SymbolicSteady, usual: Point) -> tuple[Point, dict[str, Expr]] | None:
    """A population that grows or shrinks settles in its shares, which may not be the `usual`."""
    shares, values = whole.system.shares, whole.values
    analysed, own = as_analysed(whole.system, values)
    if not (shares and analysed is shares.system and analysed.generation):
        return None
    if keeps_its_shares(whole.system, values, usual):
        return None
    free = find_reference(SymbolicSteady(analysed, own), analysed.generation)
    if free.kind != "equilibrium" or not free.formulas:
        return None
    size = add(values.initial_formulas[key] for key in analysed.model.population)
    scaled = {key: e * size if key in shares.scaling else e for key, e in free.formulas.items()}
    formulas = {key: scaled.get(key, ZERO) for key in whole.names}
    point = _evaluated(whole, formulas)
    return (point, formulas) if point else None


def _inhabited(
    steady: SymbolicSteady, face: SmokingFreeFace, sources: tuple[str, ...], points: list[Point]
) -> list[Point]:
    """Of several free equilibria, those with somebody to infect that would last without smoking."""

    def lasts(point: Point) -> bool:
        return bool(steady.lasts(steady.vector(point), steady.p, face.absent))

    def exposed(point: Point) -> int:
        return sum(bool(point[key]) for key in sources)

    if sources:
        points = [point for point in points if any(point[key] for key in steady.model.population)]
        points = list(filter(exposed, points)) or points
    points = list(filter(lasts, points[1:] and points)) or points
    return [point for point in points if exposed(point) == max(map(exposed, points))]


def _assumptions(
    steady: SymbolicSteady, face: SmokingFreeFace, counted: set[str]
) -> tuple[str, ...]:
    """Compartments that are not empty at the start, and that may or may not hold living people."""
    model, start = steady.model, steady.values.initial_state()
    listed = [key for key in (*face.absent, *model.undeclared_counters) if counted and start[key]]
    unsure = {*sinks(model), *people(model, steady.values.parameters).guessed} if listed else set()
    placed = counted.union(*face.totals)
    inside = [key for key in listed if key in counted & unsure]
    outside = [key for key in listed if key not in placed and model.roles[key] != "auxiliary"]
    notes = {
        f"The reference state counts those who start in {' and '.join(inside)} among the "
        "susceptibles. If they are dead, or no people, give that the `role` counter or "
        "auxiliary.": inside,
        f"The reference state leaves out {' and '.join(outside)}, taken to hold none of the "
        "population. If that is wrong, set `reference`.": outside,
    }
    return tuple(note for note, keys in notes.items() if keys)


def _formulas(
    steady: SymbolicSteady, generation: Generation, face: SmokingFreeFace, point: Point
) -> dict[str, Expr] | None:
    """The model's general free state, or else one for this scenario's totals."""
    initial = steady.values.initial_formulas
    levels = {key: total.substitute(initial) for key, total in steady.system.totals.items()}
    general = {key: e.substitute(levels) for key, e in (generation.free_state or {}).items()}
    if general and _close(_evaluated(steady, general), point):
        return general
    zeros = dict.fromkeys(face.absent, ZERO)
    present = [key for key in steady.names if key not in zeros]
    equations = [e for key, e in zip(steady.names, steady.residuals, strict=True) if key in present]
    for solution in generic_solutions(
        steady.model, [e.substitute(zeros) for e in equations], present
    ):
        state = {key: solution.get(key, ZERO) for key in steady.names}
        if _close(_evaluated(steady, state), point):
            return state
    return None


def _shared(
    steady: SymbolicSteady, group: tuple[str, ...], sources: tuple[str, ...]
) -> dict[str, Expr]:
    """A whole group in the compartments that new infections leave, in initial proportions."""
    initial, state = steady.values.initial_formulas, steady.values.initial_state()
    everybody = add(initial[key] for key in group)
    exposed = [key for key in sources if key in group]
    # One that is empty at these values alone stays, so that the formulas hold at others too.
    is_anyone = any(state[key] for key in exposed)
    exposed = [key for key in exposed if initial[key] != ZERO] if is_anyone else exposed[:1]
    if len(exposed) == 1:
        return {exposed[0]: everybody}
    return {key: everybody * initial[key] / add(initial[k] for k in exposed) for key in exposed}


def _completed(steady: SymbolicSteady, given: dict[str, Expr], empty: set[str]) -> dict[str, Expr]:
    """What is neither given nor `empty` is at rest if that fixes it, else at its initial value."""
    model = steady.model
    loose = [key for key in steady.names if key not in (*given, *empty)]
    state = {key: given.get(key, ZERO) for key in steady.names if key not in loose}
    solutions = (
        generic_solutions(model, [model.rhs[key].substitute(state) for key in loose], loose)
        if loose
        else []
    )
    rest = solutions[0] if len(solutions) == 1 else steady.values.initial_formulas
    return {key: state[key] if key in state else rest[key] for key in steady.names}


def _evaluated(steady: SymbolicSteady, formulas: dict[str, Expr]) -> Point | None:
    try:
        return {key: expr.evaluate(steady.values.parameters) for key, expr in formulas.items()}
    except (ArithmeticError, ValueError):
        return None


def _close(a: Point | None, b: Point) -> bool:
    return a is not None and all(abs(a[key] - b[key]) <= b[key] * Fraction(1, 10**10) for key in b)
