"""A model's derivation, from its equations to its elasticities."""

from collections import Counter
from collections.abc import Collection, Iterable

from smokedyn.expressions.latex import Notation
from smokedyn.expressions.tree import ONE, ZERO, Expr, add, name, number
from smokedyn.model.infected import uptake_without_contact
from smokedyn.model.labels import Labels
from smokedyn.model.lags import why_history_counts
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.levels import base_of
from smokedyn.model.symbolic_system import Matrix, System
from smokedyn.model.traits import STEADY_STATE, obstacle
from smokedyn.report.blocks import Equation, Listing, Math, Section, joined
from smokedyn.report.values import flow_ends, listed_values, strata_in_words
from smokedyn.steady.formulas import ClosedForm, Formulas

Parts = list[str | Equation | Listing]
_LARGEST_MATRIX, _FULLEST_MATRIX = 6, 130
_LONG_FORMULA, _SHORTEST_SUM, _MOST = 50, 4, 12


class Abbreviations:
    """Short names for the sums that long formulas repeat, as a paper would introduce them.

    `meanings` defines the names `_k1`, `_k2`, ..., each by parameters and earlier names.
    """

    def __init__(self, formulas: Iterable[Expr], parameters: Collection[str]) -> None:
        self.meanings: dict[str, Expr] = {}
        long = [formula for formula in formulas if formula.size > _LONG_FORMULA]
        while len(self.meanings) < _MOST:
            sums = Counter(node for formula in long for node in formula.walk() if node.op == "+")
            known = {*parameters, *self.meanings}
            repeated = [
                s for s, n in sums.items() if n > 2 and s.size >= _SHORTEST_SUM and s.names <= known
            ]
            if not repeated:
                break
            self.meanings[f"_k{len(self.meanings) + 1}"] = max(
                repeated, key=lambda s: (sums[s], -s.size)
            )
            long = [formula for formula in map(self, long) if formula.size > _LONG_FORMULA // 2]

    def __call__(self, formula: Expr) -> Expr:
        shortened = Expr(formula.op, tuple(map(self, formula.args))) if formula.args else formula
        return next(
            (name(key) for key, meaning in self.meanings.items() if meaning == shortened), shortened
        )


class Derivation:
    def __init__(self, system: System, formulas: Formulas, labels: Labels, values: Values) -> None:
        self.system, self.model = system, system.model
        self.formulas, self.labels, self.values = formulas, labels, values
        forms = [e for form in formulas.endemic for e in (*form.state.values(), *form.polynomial)]
        self.short = Abbreviations([*formulas.elasticities.values(), *forms], self.model.parameters)
        taken = {Notation(labels.symbols).symbol(key).partition("_")[0] for key in labels.names}
        letter = next((c for c in ("k", r"\chi", "K") if c not in taken), r"\mathcal{K}")
        self.notation = Notation(
            labels.symbols | {key: f"{letter}_{{{key[2:]}}}" for key in self.short.meanings},
            self.model.parameters,
        )

    def _equation(self, left: str, expr: Expr) -> Equation:
        return Equation(left, self.notation.summands(expr))

    def _change(self, key: str, rate: Expr) -> Equation:
        formula, symbol, order = self.notation.formula, self.notation.symbol(key), self.model.order
        if not self.model.noise:
            left = f"D^{{{formula(order)}}}{symbol}" if order else rf"\frac{{d{symbol}}}{{dt}}"
            return self._equation(left, rate)
        drift = self.notation.summands(rate)
        drift[0] = f"[{drift[0]}"
        drift[-1] += r"]\,dt"
        shocks = [
            rf"+ {formula(process[key], 2)}\,dW_{{{index}}}"
            for index, process in enumerate(self.model.noise, 1)
            if key in process
        ]
        return Equation(f"d{symbol}", [*drift, *shocks])

    def _kind(self) -> Parts:
        remarks: Parts = []
        if self.model.order:
            remarks.append(
                "D is Caputo's derivative. Equilibria and R0 are those of the ordinary equations."
            )
        if self.model.lags:
            remarks.append(
                "Before the start, each compartment has its initial value. A parameter with a time "
                "as its subscript has the value that it had then. In all that follows, the state "
                "is at rest, so a delayed value is the present one."
            )
        if self.model.noise:
            remarks.append(
                "Each W is a Wiener process of its own, in Itô's sense. All that follows is for "
                "the rates without their noise."
            )
        return remarks

    def equations(self) -> Parts:
        symbol, model = self.notation.symbol, self.model
        rates: Parts = [
            self._change(key, rate)
            for key, rate in (model.equations if model.strata else model.typed_rhs).items()
        ]
        if model.strata:
            rows = [
                [*flow_ends(model, f), Math(self.notation.formula(f.rate))] for f in model.flows
            ]
            flows = [Listing("Flows, in each cell", ["From", "To", "Rate"], rows)] if rows else []
            rates = [*strata_in_words(model), *flows, *rates]
        definitions = [
            self._equation(symbol(key), expr) for key, expr in self.model.definitions.items()
        ]
        return [*rates, "with", *definitions] if definitions else [*rates]

    def tables(self) -> Parts:
        def row(key: str, value: object, *remarks: str) -> list[object]:
            label = self.labels.names[base_of(key)]
            extras = ", ".join(filter(None, [*remarks, "assumed" if label.assumed else ""]))
            meaning = label.description
            if label.unit and label.unit != self.labels.unit:
                meaning += f" ({label.unit})"
            return [Math(self.notation.symbol(key)), key, value, meaning, extras]

        roles, listed = self.model.roles, listed_values(self.model, self.values)
        states, constants = [], []
        for key, value in listed.items():
            if role := roles.get(base_of(key)):
                infected = "infected" if base_of(key) in self.model.infected else ""
                states.append(row(key, value, infected, "" if role == "population" else role))
            else:
                constants.append(row(key, value))
        of_states = ["Symbol", "Name", "Initial value", "Meaning", "Remarks"]
        of_constants = ["Symbol", "Name", "Value", "Meaning", "Remarks"]
        return [
            Listing("Compartments", of_states, states, prose=(2, 3) if self.model.strata else (3,)),
            Listing("Parameters", of_constants, constants, prose=(3,)),
        ]

    def _matrix(self, letter: str, matrix: Matrix) -> list[Equation]:
        width = sum(max(entry.size for entry in column) for column in zip(*matrix, strict=True))
        if len(matrix) <= _LARGEST_MATRIX and width <= _FULLEST_MATRIX:
            rows = r" \\ ".join(" & ".join(map(self.notation.formula, row)) for row in matrix)
            return [Equation(letter, [rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"])]
        entries = [
            (i, j, e) for i, row in enumerate(matrix, 1) for j, e in enumerate(row, 1) if e != ZERO
        ]
        if not entries:
            return [self._equation(letter, ZERO)]
        return [self._equation(f"{letter}_{{{i},{j}}}", entry) for i, j, entry in entries]

    def _why_no_r0(self) -> str:
        model = self.model
        if reason := obstacle(STEADY_STATE, model, self.values, Schedule()):
            return f"There is no R0, because {reason}."
        if history := why_history_counts(model, {}):
            return f"There is no R0, because {history}."
        if not model.infected:
            return "The model lists no infected compartments, so there is no R0."
        if self.system.written_out:
            return "Each scenario's page gives R0 and the equilibria, in the names of the cells."
        return (
            f"Since {model.why_numerical}, no formulas are derived. Each scenario gives R0, "
            "equilibria and elasticities as numbers."
        )

    def _reproduction(self) -> Parts:
        generation, symbol = self.system.generation, self.notation.symbol
        if generation is None:
            return [self._why_no_r0()]
        blocks: Parts = []
        if entered := uptake_without_contact(self.model, {}):
            blocks.append(
                f"People can enter {joined(entered)} even when nobody is infected. There is an R0 "
                "only at parameter values at which they do not."
            )
        blocks.append("The new infections of each infected compartment are")
        blocks += [
            self._equation(rf"\mathcal{{F}}_{{{symbol(k)}}}", rate)
            for k, rate in generation.new_infections.items()
        ]
        blocks.append(
            f"With no infected, and in the order {', '.join(self.model.infected)}, new "
            "infections and all other movements linearise to"
        )
        blocks += [*self._matrix("F", generation.f), *self._matrix("V", generation.v)]
        if generation.free_state:
            blocks.append("The infection-free equilibrium is")
            present = {key: e for key, e in generation.free_state.items() if e != ZERO}
            blocks += [self._equation(f"{{{symbol(key)}}}^0", e) for key, e in present.items()]
            blocks.append("with every other compartment at zero." if present else "the origin.")
        else:
            blocks.append(
                "No single infection-free equilibrium has a formula, so compartments below "
                "stand for a scenario's reference state."
            )
        if self.formulas.r0 is None:
            return [
                *blocks,
                "R0 is the spectral radius of F times the inverse of V. It has no readable "
                "formula; each scenario gives its value.",
            ]
        return [
            *blocks,
            "R0 is the spectral radius of F times the inverse of V:",
            self._equation(symbol("r0"), self.formulas.r0),
        ]

    def _heading(self, form: ClosedForm) -> str:
        absent = " or ".join(key for key in self.model.infected if form.state.get(key) == ZERO)
        kind = "Endemic equilibrium" if self.model.infected else "Equilibrium"
        return kind + (f" without {absent}" if absent else "")

    def _endemic(self, form: ClosedForm) -> Parts:
        starred = Notation(
            self.notation.symbols
            | {key: f"{{{self.notation.symbol(key)}}}^*" for key in self.model.dynamic},
        )
        blocks: Parts = [
            Equation(starred.symbol(key), starred.summands(self.short(expr)))
            for key, expr in form.state.items()
        ]
        if form.variable:
            powers = list(enumerate(reversed(form.polynomial)))[::-1]
            root = name(form.variable)
            starred = starred.with_own(
                {f"_c{k}": f"c_{{{k}}}" for k, _ in powers}, self.labels.names
            )
            polynomial = add(name(f"_c{k}") * (root ** number(k) if k else ONE) for k, _ in powers)
            blocks += [
                f"{'where ' if blocks else ''}{form.variable} is a non-negative root of",
                Equation("0", starred.summands(polynomial)),
            ]
            blocks += [
                self._equation(starred.symbol(f"_c{k}"), self.short(coefficient))
                for k, coefficient in powers
            ]
        if missing := [
            key for key in self.model.dynamic if key not in form.state and key != form.variable
        ]:
            blocks.append(f"The formulas for {joined(missing)} are too long to read.")
        return blocks

    def _direction(self) -> Parts:
        formulas, blocks = self.formulas, list[str | Equation | Listing]()
        if formulas.centre:
            blocks += [
                "Where R0 = 1, the centre-manifold coefficient is",
                self._equation("a", formulas.centre),
            ]
        # The natural parameter to vary is one to which R0 is proportional.
        ranked = sorted(
            formulas.backward_if.items(),
            key=lambda item: (formulas.elasticities.get(item[0]) != ONE, item[1].size),
        )
        for key, condition in ranked[:1]:
            if condition.names:
                blocks.append(
                    f"With {key} at its critical value, the bifurcation is backward exactly if"
                )
                blocks.append(Equation("0", self.notation.summands(condition), "<"))
            elif sign := condition.evaluate({}):
                blocks.append(
                    f"The bifurcation is {'backward' if sign > 0 else 'forward'} at all "
                    "positive parameter values."
                )
        return blocks

    def sections(self) -> list[Section]:
        symbol, formulas = self.notation.symbol, self.formulas
        totals = [self._equation(symbol(key), total) for key, total in self.system.totals.items()]
        elasticities = [
            self._equation(rf"\Upsilon_{{{symbol(key)}}}", self.short(e))
            for key, e in formulas.elasticities.items()
        ]
        abbreviations: Parts = [
            self._equation(symbol(k), e) for k, e in self.short.meanings.items()
        ]
        equations = self.equations() + self._kind()
        if totals:
            equations += ["These totals are conserved:", *totals]
        sections = [
            Section("Equations", equations),
            Section("Compartments and parameters", self.tables()),
            Section("Reproduction number", self._reproduction()),
            Section("Abbreviations", abbreviations),
        ]
        if elasticities:
            lead = "The relative change of R0 for a relative change of each parameter:"
            sections.append(Section("Elasticities of R0", [lead, *elasticities]))
        if jacobian := self.system.jacobian:
            lead = f"Rows and columns follow the order {', '.join(self.model.dynamic)}."
            sections.append(Section("Jacobian", [lead, *self._matrix("J", jacobian)]))
        sections += [Section(self._heading(form), self._endemic(form)) for form in formulas.endemic]
        sections.append(Section("Direction of the bifurcation", self._direction()))
        return [section for section in sections if section.blocks]
