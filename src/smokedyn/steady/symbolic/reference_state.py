"""The infection-free state at which R0 is taken."""

from dataclasses import dataclass, replace
from fractions import Fraction

from smokedyn.errors import Note, Undecided
from smokedyn.expressions.tree import ZERO, Expr, add, name, rounded
from smokedyn.model.algebra.elimination import generic_solutions
from smokedyn.model.algebra.roots import Point
from smokedyn.model.conservation import people, sinks, total_formula
from smokedyn.model.smoking_free import SmokingFreeFace, smoking_free_face
from smokedyn.model.symbolic_system import Generation
from smokedyn.steady.next_generation import UNUSED_REFERENCE
from smokedyn.steady.proportions import keeps_its_proportions, proportion_values
from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.equilibria import find_equilibria


@dataclass(frozen=True)
class Reference:
    """`kind` is equilibrium, given or default. `formulas` follow the parameters, where known.

    `steady` holds the totals that fix it, with `absent` at zero. `assumptions` name what was
    taken for granted; they matter only if R0 depends on the number of susceptibles.
    A growing population without formulas is `scaled` from the reference of its `proportions`.
    """

    kind: str
    point: Point
    formulas: dict[str, Expr] | None
    steady: SymbolicEquations
    absent: tuple[str, ...]
    notes: tuple[Note, ...] = ()
    assumptions: tuple[Note, ...] = ()
    proportions: "Reference | None" = None
    scaled: dict[str, Expr] | None = None


def find_reference(whole: SymbolicEquations, generation: Generation) -> Reference:
    model, values, sources = whole.model, whole.values, generation.sources
    face = smoking_free_face(model, sources, values.parameters)
    steady = SymbolicEquations(whole.system, values, totals=face.totals, absent=face.absent)
    found = find_equilibria(steady, face.absent)
    points = _inhabited(steady, face, sources, found.points)
    is_open = face.is_assumed or any(total.keys() & {*sources} for total in face.totals)
    if len(points) == 1 and not found.families and not (is_open and values.reference):
        counted = {key for count in face.head_counts if count.keys() & {*sources} for key in count}
        return Reference(
            "default" if face.is_assumed else "equilibrium",
            points[0],
            _formulas(steady, generation, face, points[0]),
            steady,
            face.absent,
            (UNUSED_REFERENCE,) if values.reference else (),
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
    usual = Reference("default", point, formulas, steady, face.absent)
    if not values.reference and (stable := _at_stable_proportions(whole, usual)):
        return stable
    start = values.initial_state()
    mismatched = tuple(
        Note(
            "reference-total",
            f"At the reference state {rounded(total)} differs from its initial value, so R0 and "
            "the equilibria describe populations of different sizes.",
        )
        for total, weights in zip(map(total_formula, face.totals), face.totals, strict=True)
        if total.evaluate(point) != total.evaluate(start) and whole.conserves(weights)
    )
    if values.reference:
        return replace(usual, kind="given", notes=mismatched)
    assumptions = _assumptions(steady, face, everybody)
    for group in exposed:
        if len(shared := [key for key in group if key in sources]) > 1:
            text = (
                f"No single equilibrium says how people are shared between {' and '.join(shared)}, "
                "so R0 takes their initial proportions. Set `reference` to choose others."
            )
            assumptions += (Note("reference-proportions", text),)
    return replace(usual, notes=mismatched, assumptions=assumptions)


def _at_stable_proportions(whole: SymbolicEquations, usual: Reference) -> Reference | None:
    """A population that grows or shrinks settles in proportions that may not be the `usual`."""
    proportions, values = whole.system.shares, whole.values
    own = proportion_values(whole.system, values)
    if not (proportions and own and proportions.system.generation):
        return None
    if keeps_its_proportions(whole.system, values, usual.point):
        return None
    analysed = proportions.system
    free = find_reference(SymbolicEquations(analysed, own), proportions.system.generation)
    # Without formulas a plain model keeps its initial proportions, with a warning.
    # A written-out one must agree with its arrays, which never do.
    if free.kind != "equilibrium" or not (free.formulas or values.is_written_out):
        return None
    size = add(values.initial_formulas[key] for key in analysed.model.population)
    scaled = dict.fromkeys(whole.names, ZERO)
    for key in free.point:
        proportion = free.formulas[key] if free.formulas else name(key)
        scaled[key] = proportion * size if key in proportions.scaling else proportion
    if free.formulas:
        point = _evaluated(whole, scaled)
        return replace(usual, point=point, formulas=scaled) if point else None
    point = {key: expr.evaluate(values.parameters | free.point) for key, expr in scaled.items()}
    return replace(usual, point=point, formulas=None, proportions=free, scaled=scaled)


def _inhabited(
    steady: SymbolicEquations, face: SmokingFreeFace, sources: tuple[str, ...], points: list[Point]
) -> list[Point]:
    """Of several free equilibria, those with somebody to infect that would last without smoking."""

    def lasts(point: Point) -> bool:
        return bool(steady.lasts(steady.vector(point), steady.p, face.absent))

    def exposed(point: Point) -> int:
        return sum(bool(point[key]) for key in sources)

    if sources:
        points = [point for point in points if any(point[key] for key in steady.model.population)]
        points = list(filter(exposed, points)) or points
    if len(points) > 1:
        points = list(filter(lasts, points)) or points
    return [point for point in points if exposed(point) == max(map(exposed, points))]


def _assumptions(
    steady: SymbolicEquations, face: SmokingFreeFace, counted: set[str]
) -> tuple[Note, ...]:
    """Compartments that are not empty at the start, and that may or may not hold living people."""
    model, start = steady.model, steady.values.initial_state()
    listed = [key for key in (*face.absent, *model.undeclared_counters) if counted and start[key]]
    unsure = {*sinks(model), *people(model, steady.values.parameters).guessed} if listed else set()
    placed = counted.union(*face.totals)
    inside = [key for key in listed if key in counted & unsure]
    outside = [key for key in listed if key not in placed and model.roles[key] != "auxiliary"]
    notes = []
    if inside:
        text = (
            f"The reference state counts those who start in {' and '.join(inside)} among the "
            "susceptibles. If they are dead, or no people, give that the `role` counter or "
            "auxiliary."
        )
        notes.append(Note("reference-counts", text, fields={"compartments": inside}))
    if outside:
        text = (
            f"The reference state leaves out {' and '.join(outside)}, taken to hold none of the "
            "population. If that is wrong, set `reference`."
        )
        notes.append(Note("reference-leaves-out", text, fields={"compartments": outside}))
    return tuple(notes)


def _formulas(
    steady: SymbolicEquations, generation: Generation, face: SmokingFreeFace, point: Point
) -> dict[str, Expr] | None:
    """The model's general smoking-free state, or else one for this scenario's totals."""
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
    steady: SymbolicEquations, group: tuple[str, ...], sources: tuple[str, ...]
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


def _completed(
    steady: SymbolicEquations, given: dict[str, Expr], empty: set[str]
) -> dict[str, Expr]:
    """What is neither given nor `empty` takes its one equilibrium, or else its initial value."""
    model = steady.model
    loose = [key for key in steady.names if key not in (*given, *empty)]
    state = {key: given.get(key, ZERO) for key in steady.names if key not in loose}
    others = steady.values.initial_formulas
    rates = [model.rhs[key].substitute(state) for key in loose]
    if loose and len(solutions := generic_solutions(model, rates, loose)) == 1:
        others = solutions[0]
    return {key: state[key] if key in state else others[key] for key in steady.names}


def _evaluated(steady: SymbolicEquations, formulas: dict[str, Expr]) -> Point | None:
    try:
        return {key: expr.evaluate(steady.values.parameters) for key, expr in formulas.items()}
    except (ArithmeticError, ValueError):
        return None


def _close(a: Point | None, b: Point) -> bool:
    return a is not None and all(abs(a[key] - b[key]) <= b[key] * Fraction(1, 10**10) for key in b)
