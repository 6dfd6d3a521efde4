"""The global verdicts with their evidence, and each theorem with its proof."""

from collections.abc import Iterator

from smokedyn.analyses.stability.result import Descent, Stability, Theorem, Volterra
from smokedyn.expressions.latex import Notation, number_latex
from smokedyn.expressions.tree import ZERO, Expr, rounded
from smokedyn.report.blocks import Blocks, Equation, Listing
from smokedyn.report.view import View
from smokedyn.steady.result import Equilibria

TITLE = "Proofs"
_PROPERTIES = {
    "positive": "Solutions stay non-negative",
    "bounded": "Solutions are bounded",
    "free_globally_stable": "The smoking-free state is globally stable",
    "endemic_globally_stable": "An endemic state is globally stable",
}
_STATES = {"free_globally_stable": "smoking-free", "endemic_globally_stable": "endemic"}
_IN_PROPORTIONS = (
    "In the theorem and its proof, each compartment stands for its share of the population, and "
    "solutions are those of the shares' equations. The numbers themselves need not settle."
)


def findings(view: View) -> Iterator[str]:
    verdicts = vars(view.results.record(Stability, "stability.json"))
    for key, word in _STATES.items():
        if verdicts[key].verdict == "proved":
            units = ", in shares" if _in_proportions(view) else ""
            yield f"The {word} state is proved to be globally stable{units}."


def _in_proportions(view: View) -> bool:
    return view.results.record(Equilibria, "equilibria.json").in_shares


def blocks(view: View) -> Blocks:
    verdicts = vars(view.results.record(Stability, "stability.json"))
    units = dict.fromkeys(_STATES, ", in shares" if _in_proportions(view) else "")
    rows = [
        [_PROPERTIES[key] + units.get(key, ""), found.verdict, found.evidence]
        for key, found in verdicts.items()
    ]
    columns, files = ["Property", "Verdict", "Evidence"], ("stability.json", "certificates.json")
    yield Listing("Global properties", columns, rows, prose=(0, 2), files=files)
    for key, word in _STATES.items():
        if theorem := verdicts[key].theorem:
            if _in_proportions(view):
                yield _IN_PROPORTIONS
            yield from _ProofWriter(theorem, view.notation).blocks(word)


class _ProofWriter:
    def __init__(self, theorem: Theorem, notation: Notation) -> None:
        self.theorem, self.plain = theorem, notation
        self.scaled = Notation(
            {
                f"{letter}_{key}": f"{letter}_{{{symbol}}}" if size else symbol
                for key, size in theorem.state.items()
                for letter in "uz"
                for symbol in [notation.symbol(key)]
            }
        )

    def blocks(self, word: str) -> Blocks:
        theorem = self.theorem
        same = (
            ", and with the conserved totals below,"
            if any(not t.decay for t in theorem.totals)
            else ""
        )
        yield (
            "Theorem. At this scenario's values, every solution that starts with "
            f"{theorem.positive}{same} tends to the {word} state"
        )
        names = ", ".join(f"{{{self.plain.symbol(key)}}}^*" for key in theorem.state)
        first, *others = _with_commas(list(map(number_latex, theorem.state.values())))
        parts = [f"({first}", *others]
        yield Equation(f"({names})", [*parts[:-1], f"{parts[-1]})"])
        yield "Proof. No rate is negative where its compartment is zero, so none turns negative."
        yield from self._region()
        if theorem.steps:
            yield "Solutions are therefore bounded. For each compartment X that stays positive, let"
            yield Equation("u_X", ["X/X^*,", r"\quad z_X = u_X - 1"])
        if any(step.logs or step.quotients for step in theorem.steps):
            yield Equation(r"\mathcal{G}(u)", [r"u - 1 - \ln u \geq 0"])
        for index, step in enumerate(theorem.steps):
            yield from self._descent(step, index)
        yield (
            "Only the equilibrium is left, which ends the proof. Numbers are shown to six digits. "
            "The file certificates.json has every term exactly, and smokedyn verify checks it."
        )

    def _region(self) -> Blocks:
        for is_conserved, words in (
            (True, "These totals are conserved:"),
            (False, "These totals approach their limits exponentially:"),
        ):
            levels = [level for level in self.theorem.totals if is_conserved != bool(level.decay)]
            if levels:
                yield words
            for level in levels:
                relation = "=" if is_conserved else r"\to"
                yield Equation(self._sum(level.sum), [number_latex(level.value)], relation)
        if self.theorem.bounds:
            yield (
                "Outside each of the following bounds, the sum moves towards it at a rate that "
                "stays away from zero, once the bounds found before it hold. So every solution "
                "enters this region and stays:"
            )
        for bound in self.theorem.bounds:
            total = self._sum(bound.sum)
            if bound.high is None:
                yield Equation(total, [number_latex(bound.low or 0.0)], r"\geq")
            else:
                low = "" if bound.low is None else rf"{number_latex(bound.low)} \leq "
                yield Equation(low + total, [number_latex(bound.high)], r"\leq")

    def _sum(self, total: Expr) -> str:
        return self.plain.formula(rounded(total))

    def _descent(self, step: Descent, index: int) -> Blocks:
        number = f"_{{{index + 1}}}" if self.theorem.steps[1:] else ""
        function, rest = rf"\mathcal{{V}}{number}", rf"\mathcal{{Q}}{number}"
        if index:
            yield "Solutions within that limit set keep those equations. Along them,"
        elif any(level.decay for level in self.theorem.totals):
            yield "In the region, with the totals at their limits,"
        else:
            yield "In the region,"
        polynomial = rounded(step.polynomial)
        terms = [] if polynomial == ZERO else self.scaled.summands(polynomial)
        yield Equation(function, _signed([*map(self._volterra, step.logs), *terms]))
        falls = [*map(self._volterra, step.quotients), *([rest] if step.squares else [])]
        yield Equation(rf"-\frac{{d{function}}}{{dt}}", [*_signed(falls), r"\geq 0"])
        yield " ".join(self._argument(step, is_first=not index))
        left = [
            (self.scaled.symbol(f"u_{key}"), self.scaled.formula(rounded(value)))
            for key, value in step.leaves.items()
        ]
        parts = [left[0][1], *(rf"\quad {symbol} = {value}" for symbol, value in left[1:])]
        yield Equation(left[0][0], _with_commas(parts))

    def _argument(self, step: Descent, is_first: bool) -> Iterator[str]:
        if step.squares:
            summed = f"a sum of {step.squares} terms, each " if step.squares > 1 else ""
            yield (
                f"The rate's {'last part' if step.quotients else 'value'} is {summed}a positive "
                "definite form times factors that are non-negative in the region."
            )
        if is_first and any(total.decay for total in self.theorem.totals):
            yield (
                "The totals' distance from their limits adds to the rate a term whose integral is "
                "finite, so the function still converges."
            )
        if is_first:
            yield "By LaSalle's principle every term of the rate is zero on the limit set."
        else:
            yield (
                "The function has one value wherever all the terms of its rate are zero, so they "
                "are zero on the whole limit set."
            )
        yield "That gives"

    def _volterra(self, term: Volterra) -> str:
        weight, inside = number_latex(term.weight), self.scaled.formula(rounded(term.of))
        brackets = rf"\left({inside}\right)" if r"\frac" in inside else f"({inside})"
        return ("" if weight == "1" else rf"{weight}\,") + rf"\mathcal{{G}}{brackets}"


def _signed(terms: list[str]) -> list[str]:
    """The terms of a sum, each but the first with its sign."""
    later = (
        f"- {term[1:].strip()}" if term[0] == "-" else f"+ {term.lstrip('+ ')}"
        for term in terms[1:]
    )
    return [*terms[:1], *later]


def _with_commas(parts: list[str]) -> list[str]:
    return [*(f"{part}," for part in parts[:-1]), *parts[-1:]]
