"""A model's derivation, from its equations to its elasticities."""

from smokedyn.analyses.derivation.abbreviations import Abbreviations
from smokedyn.expressions.latex import Notation
from smokedyn.expressions.tree import ONE, ZERO, Expr, add, name, number
from smokedyn.model.infected import uptake_without_contact
from smokedyn.model.labels import Labels
from smokedyn.model.lags import why_history_counts
from smokedyn.model.scenario import Values
from smokedyn.model.strata.levels import base_of
from smokedyn.model.system import Matrix, System
from smokedyn.report.blocks import Equation, Listing, Math, Section, joined
from smokedyn.report.values import flow_ends, listed_values, strata_in_words
from smokedyn.steady.formulas import ClosedForm, Formulas

Parts = list[str | Equation | Listing]
_LARGEST_MATRIX, _FULLEST_MATRIX = 6, 130


class Derivation:
    def __init__(self, system: System, formulas: Formulas, labels: Labels, values: Values) -> None:
        self.system, self.model, self.formulas, self.labels, self.values = (
            system,
            system.model,
            formulas,
            labels,
            values,
        )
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
        remarks = {
            "D is Caputo's derivative. Equilibria and R0 are those of the ordinary "
            "equations.": self.model.order,
            "Before the start, each compartment has its initial value. A parameter with a time "
            "as its subscript has the value that it had then. In all that follows, the state is at "
            "rest, so a delayed value is the present one.": self.model.lags,
            "Each W is a Wiener process of its own, in Itô's sense. All that follows is for the "
            "rates without their noise.": self.model.noise,
        }
        return [text for text, holds in remarks.items() if holds]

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
            meaning = label.description + (
                f" ({label.unit})" if label.unit and label.unit != self.labels.unit else ""
            )
            return [Math(self.notation.symbol(key)), key, value, meaning, extras]

        roles, listed = self.model.roles, listed_values(self.model, self.values)
        states = [
            row(
                key,
                value,
                "infected" if base_of(key) in self.model.infected else "",
                role * (role != "population"),
            )
            for key, value in listed.items()
            if (role := roles.get(base_of(key)))
        ]
        constants = [row(key, value) for key, value in listed.items() if base_of(key) not in roles]
        return [
            Listing(
                "Compartments",
                ["Symbol", "Name", "Initial value", "Meaning", "Remarks"],
                states,
                prose=(2, 3) if self.model.strata else (3,),
            ),
            Listing(
                "Parameters",
                ["Symbol", "Name", "Value", "Meaning", "Remarks"],
                constants,
                prose=(3,),
            ),
        ]

    def _matrix(self, letter: str, matrix: Matrix) -> list[Equation]:
        width = sum(max(entry.size for entry in column) for column in zip(*matrix, strict=True))
        if len(matrix) <= _LARGEST_MATRIX and width <= _FULLEST_MATRIX:
            rows = r" \\ ".join(" & ".join(map(self.notation.formula, row)) for row in matrix)
            return [Equation(letter, [rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"])]
        entries = [
            (i, j, e) for i, row in enumerate(matrix, 1) for j, e in enumerate(row, 1) if e != ZERO
        ]
        return [self._equation(f"{letter}_{{{i},{j}}}", entry) for i, j, entry in entries] or [
            self._equation(letter, ZERO)
        ]

    def _reproduction(self) -> Parts:
        generation, symbol = self.system.generation, self.notation.symbol
        if generation is None:
            model = self.model
            reasons = {
                "The rates depend on time, so there is no R0.": model.depends_on_time,
                "A clock moves people from level to level, so there is no R0.": model.tick,
                f"There is no R0, because {(history := why_history_counts(model, {}))}.": history,
                "The model lists no infected compartments, so there is no R0.": not model.infected,
                f"Since {model.why_numerical}, no formulas are derived. Each scenario gives R0, "
                "equilibria and elasticities as numbers.": True,
            }
            return [next(text for text, holds in reasons.items() if holds)]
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
            blocks += [
                self._equation(f"{{{symbol(k)}}}^0", e)
                for k, e in generation.free_state.items()
                if e != ZERO
            ]
            blocks.append(
                "with every other compartment at zero."
                if any(e != ZERO for e in generation.free_state.values())
                else "the origin."
            )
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
        sections = [
            Section(
                "Equations",
                self.equations()
                + self._kind()
                + (["These totals are conserved:", *totals] if totals else []),
            ),
            Section("Compartments and parameters", self.tables()),
            Section("Reproduction number", self._reproduction()),
            Section(
                "Abbreviations",
                [self._equation(symbol(k), e) for k, e in self.short.meanings.items()],
            ),
            Section(
                "Elasticities of R0",
                [
                    "The relative change of R0 for a relative change of each parameter:",
                    *elasticities,
                ]
                if elasticities
                else [],
            ),
            Section(
                "Jacobian",
                [
                    f"Rows and columns follow the order {', '.join(self.model.dynamic)}.",
                    *self._matrix("J", self.system.jacobian),
                ]
                if self.system.jacobian
                else [],
            ),
            *(
                Section(
                    self._heading(form),
                    self._endemic(form),
                )
                for form in formulas.endemic
            ),
            Section("Direction of the bifurcation", self._direction()),
        ]
        return [section for section in sections if section.blocks]
