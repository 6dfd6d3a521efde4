"""The states without infection, and the sums that single out one of them as the reference."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from smokedyn.expressions.tree import ZERO, add
from smokedyn.model.conservation import Total, conserved_totals, echelon, people, sinks
from smokedyn.model.infected import aftermath, vanishes
from smokedyn.model.model import Model


@dataclass(frozen=True)
class SmokingFreeFace:
    """With the `absent` at zero, each of `totals` keeps its initial value.

    `head_counts` are those totals that put everybody of a group back among the uninfected.
    `is_assumed` if the dynamics alone would allow other infection-free equilibria.
    """

    absent: tuple[str, ...]
    totals: list[Total]
    head_counts: list[Total]
    is_assumed: bool


def smoking_free_face(
    model: Model, sources: Collection[str], known: Mapping[str, Fraction]
) -> SmokingFreeFace:
    """Parameters that are not `known` are generic."""

    def conserved(keys: Iterable[str], absent: Iterable[str]) -> list[Total]:
        zeros = dict.fromkeys(absent, ZERO)
        return conserved_totals({key: model.rhs[key].substitute(zeros) for key in keys}, known)

    def is_constant(keys: Iterable[str], absent: Iterable[str] = ()) -> bool:
        rate = add(model.rhs[key] for key in keys).substitute(dict.fromkeys(absent, ZERO))
        return bool(conserved_totals({"": rate}, known))

    idle = sinks(model)
    others = [key for key in model.population if key not in (*model.infected, *idle, *sources)]
    after = aftermath(model, others, known)
    absent = tuple(key for key in model.dynamic if key in (*model.infected, *idle, *after))
    present = [key for key in model.dynamic if key not in absent]
    if not (freedom := len(conserved(present, absent))):
        return SmokingFreeFace(absent, [], [], bool(conserved(after, model.infected)))
    # Sums that run through an absorbing state only say how its arrivals are shared out.
    bystanders = [key for key in present if key not in sources]
    stationary = conserved([*after, *bystanders], model.infected)
    ends = {key for total in stationary for key in total}
    binding = conserved([key for key in model.dynamic if key not in (*idle, *ends)], ())
    totals, counts = _independent(binding, present), list[Total]()
    if len(totals) < freedom:
        for group in people(model, known).groups:
            # A sink that fills while the others keep their number is outside the population.
            kept = [k for k in group if k not in idle or vanishes(model.rhs[k], absent, known)]
            if is_constant([key for key in group if key in present], absent):
                counts.append(dict.fromkeys(kept, Fraction(1)))
    counts = _independent([*totals, *counts], present)[len(totals) :]
    every = _independent([*totals, *counts, *conserved(bystanders, absent)], present)
    is_assumed = bool(ends & {*after}) or not all(is_constant(t) for t in counts)
    return SmokingFreeFace(absent, every, counts, is_assumed)


def _independent(totals: list[Total], present: list[str]) -> list[Total]:
    """Those that say something new about the compartments that are present."""
    kept: list[Total] = []
    for total in totals:
        if len(echelon([*kept, total], present)) > len(kept):
            kept.append(total)
    return kept
