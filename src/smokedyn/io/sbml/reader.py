"""An SBML file as a model, or a refusal that names what cannot be represented.

A species keeps the meaning it has in SBML's formulas: a concentration, unless it has only
substance units.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from graphlib import CycleError
from pathlib import Path
from typing import Any

import libsbml

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten
from smokedyn.expressions.tree import ONE, ZERO, Expr, multiply, name, number, rational
from smokedyn.io.config.models import LoadedModel
from smokedyn.io.config.validation import RESERVED
from smokedyn.io.sbml.events import read_events, timers, without_timers
from smokedyn.io.sbml.mathml import TIME, MathReader, Unsupported, names_in
from smokedyn.io.sbml.writer import SPACE
from smokedyn.io.text_file import read_bytes
from smokedyn.model.labels import Label, Labels
from smokedyn.model.model import Flow, Model, write_out
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Change


def read_sbml(path: Path) -> tuple[LoadedModel, list[Change], list[str]]:
    """The model, its timed changes, and remarks for the user."""
    raw = read_bytes(path, str(path), limits.TABLE_BYTES)
    if b"<!ENTITY" in raw:
        raise SmokedynError(
            f"{path}: the file declares XML entities, which SBML has no use for. Remove them.",
            "sbml-entities",
        )
    document = libsbml.readSBMLFromFile(str(path))
    found = map(document.getError, range(document.getNumErrors()))
    error = next((e for e in found if e.isError() or e.isFatal()), None)
    if error or document.getModel() is None:
        line = error.getLine() if error else 1
        cause = shorten(error.getShortMessage(), 200) if error else "it holds no model"
        raise SmokedynError(
            f"{path}:{line}: this is not valid SBML: {cause}. Export it again.", "sbml-invalid"
        )
    try:
        _refuse_unsupported(document)
        return _SbmlReader(document.getModel()).result(path.name)
    except CycleError:
        reason = Unsupported("its assignments are circular")
    except Unsupported as unsupported:
        reason = unsupported
    raise SmokedynError(
        f"{path}: cannot be imported, because {reason}. Nothing was written.", reason.code
    )


def _refuse_unsupported(document: Any) -> None:
    sbml = document.getModel()
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if plugin.getPackageName() not in ("layout", "render", "groups", "l3v2extendedmath"):
            raise Unsupported(f"it uses the SBML package {plugin.getPackageName()}")
    if any(rule.isAlgebraic() for rule in sbml.getListOfRules()):
        raise Unsupported("it has an algebraic rule", "sbml-algebraic-rule")
    for reaction in sbml.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise Unsupported(f"{reaction.getId()} is a fast reaction", "sbml-fast-reaction")
        if not reaction.isSetKineticLaw():
            raise Unsupported(f"the reaction {reaction.getId()} has no kinetic law")


def _declared(value: float, is_set: bool) -> Expr | None:
    return number(value) if is_set and math.isfinite(value) else None


@dataclass(frozen=True)
class _Side:
    """A reactant or a product, whose state changes by `count` times `rate`."""

    state: str
    count: Expr
    rate: Expr


class _SbmlReader:
    """Sorts every SBML symbol into a state, a definition or a parameter."""

    def __init__(self, sbml: Any) -> None:
        self.sbml = sbml
        self.notes: list[str] = []
        if sbml.getNumConstraints():
            self.notes.append("Its constraints are checks, not dynamics, and are left out.")
        self.events, reactions = list(sbml.getListOfEvents()), list(sbml.getListOfReactions())
        self.species = {species.getId(): species for species in sbml.getListOfSpecies()}
        self.references = [
            r for x in reactions for r in (*x.getListOfReactants(), *x.getListOfProducts())
        ]
        self.start = self._declared_values()
        self.taken = {*self.start, *(reaction.getId() for reaction in reactions)}
        self.switched = {
            a.getVariable() for e in self.events for a in e.getListOfEventAssignments()
        }
        self.ruled = {rule.getVariable() for rule in sbml.getListOfRules()}
        self.assigned = {a.getSymbol() for a in sbml.getListOfInitialAssignments()}
        moving = {*self.ruled, *self.assigned, *self.switched, *self.species}
        self.constants = {k: v.evaluate({}) for k, v in self.start.items() if v and k not in moving}
        self.math = MathReader(
            {f.getId(): f for f in sbml.getListOfFunctionDefinitions()}, self.constants, self.notes
        )
        self.start |= {
            a.getSymbol(): self.math.read(a.getMath()) for a in sbml.getListOfInitialAssignments()
        }
        rules = [(rule, self.math.read(rule.getMath())) for rule in sbml.getListOfRules()]
        self.definitions = {rule.getVariable(): expr for rule, expr in rules if rule.isAssignment()}
        self.equations = {rule.getVariable(): expr for rule, expr in rules if rule.isRate()}
        self.rates = {reaction.getId(): self._rate(reaction) for reaction in reactions}
        self.holders = {key: self._holder(key) for key in self.species if key not in self.ruled}
        self.flows = [flow for reaction in reactions for flow in self._flows(reaction)]

    def _declared_values(self) -> dict[str, Expr | None]:
        sbml = self.sbml
        values: dict[str, Expr | None] = {}
        for key, species in self.species.items():
            amount = _declared(species.getInitialAmount(), species.isSetInitialAmount())
            density = _declared(
                species.getInitialConcentration(), species.isSetInitialConcentration()
            )
            size = name(species.getCompartment())
            if self._is_concentration(key):
                values[key] = density or (amount and amount / size)
            else:
                values[key] = amount or (density and density * size)
        values |= {
            c.getId(): _declared(c.getSize(), c.isSetSize() or c.getLevel() == 1)
            for c in sbml.getListOfCompartments()
        }
        values |= {
            p.getId(): _declared(p.getValue(), p.isSetValue()) for p in sbml.getListOfParameters()
        }
        return values | {
            r.getId(): _declared(r.getStoichiometry(), True) for r in self.references if r.isSetId()
        }

    def _is_concentration(self, key: str) -> bool:
        species = self.species[key]
        space = self.sbml.getCompartment(species.getCompartment())
        if space is None:
            raise Unsupported(f"the species {key} is in an undeclared compartment")
        return not species.getHasOnlySubstanceUnits() and space.getSpatialDimensionsAsDouble() != 0

    def _fresh(self, wish: str) -> str:
        while wish in self.taken:
            wish += "_"
        self.taken.add(wish)
        return wish

    def _rate(self, reaction: Any) -> Expr:
        law, local = reaction.getKineticLaw(), {}
        declared = (
            law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        )
        for parameter in declared:
            key = self._fresh(f"{parameter.getId()}_{reaction.getId()}")
            local[parameter.getId()] = name(key)
            self.start[key] = value = _declared(parameter.getValue(), parameter.isSetValue())
            if value:
                self.constants[key] = value.evaluate({})
        return self.math.read(law.getMath(), local)

    def _holder(self, key: str) -> tuple[str, Expr]:
        """The state that carries a species, and what divides its amount to give that state."""
        space = self.species[key].getCompartment()
        if not self._is_concentration(key):
            return key, ONE
        if space not in self.ruled:
            return key, name(space)
        # In a compartment that changes size it is the amount that reactions conserve.
        amount = self._fresh(f"{key}_amount")
        self.start[amount] = (start := self.start[key]) and start * name(space)
        self.definitions[key] = name(amount) / name(space)
        self.assigned.discard(key)
        return amount, ONE

    def _flows(self, reaction: Any) -> list[Flow]:
        rate = self.rates[reaction.getId()]
        reactants = self._sides(reaction.getListOfReactants(), rate)
        products = self._sides(reaction.getListOfProducts(), rate)
        read = names_in([*self.rates.values(), *self.definitions.values()])
        return _net_flows(reactants, sorted(products, key=lambda side: side.state not in read))

    def _sides(self, references: Any, rate: Expr) -> list[_Side]:
        sides = []
        for reference in references:
            key = reference.getSpecies()
            species = self.species.get(key)
            if species is None or (key in self.ruled and not species.getBoundaryCondition()):
                raise Unsupported(
                    f"the species {key} is undeclared, or has both a rule and a reaction"
                )
            if not (species.getBoundaryCondition() or species.getConstant()):
                state, size = self.holders[key]
                factor = species.getConversionFactor() or self.sbml.getConversionFactor()
                weight = name(factor) if factor else ONE
                sides.append(_Side(state, self._count(reference), _divided(weight * rate, size)))
        return sides

    def _count(self, reference: Any) -> Expr:
        if reference.isSetStoichiometryMath():
            return self.math.read(reference.getStoichiometryMath().getMath())
        if reference.isSetId() and reference.getId() not in self.constants:
            return name(reference.getId())
        if not math.isfinite(reference.getStoichiometry()):
            raise Unsupported(f"a stoichiometry of {reference.getSpecies()} is not set")
        return number(reference.getStoichiometry()) / number(reference.getDenominator())

    def _initial_formulas(self, parameters: dict[str, Any]) -> dict[str, Expr]:
        """Every symbol's value at time 0, in the parameters."""
        known = {k: v for k, v in self.start.items() if v and k not in parameters}
        return write_out(known | self.rates | self.definitions | {TIME: ZERO})

    def _hold_recorded_values(self, states: set[str]) -> None:
        """A parameter that an event sets from the state is itself a state, which only jumps."""
        formulas = write_out(self.rates | self.definitions)
        pending = [
            (a.getVariable(), self.math.read(a.getMath()).substitute(formulas).names)
            for event in self.events
            for a in event.getListOfEventAssignments()
            if self.sbml.getParameter(a.getVariable()) and a.getVariable() not in formulas
        ]
        while found := [key for key, names in pending if key not in states and names & states]:
            states.update(found)
            self.equations |= dict.fromkeys(found, ZERO)

    def result(self, source: str) -> tuple[LoadedModel, list[Change], list[str]]:
        carriers = [
            self.holders[k][0] if k in self.holders else k
            for k in self.species
            if k in self.holders or k in self.equations
        ]
        self._hold_recorded_values({*carriers, *self.equations})
        states = list(dict.fromkeys([*carriers, *self.equations]))
        if not states:
            raise Unsupported("it has no state to simulate: no species and no rate rule")
        if resized := self.switched & {c.getId() for c in self.sbml.getListOfCompartments()}:
            raise Unsupported(f"an event changes the size of {min(resized)}")
        constant = [key for key in self.start if key not in states and key not in self.definitions]
        parameters = {
            k: v.evaluate({}) for k in constant if (v := self.start[k]) and k not in self.assigned
        }
        initial = self._initial_formulas(parameters)
        definitions = self.definitions | self._other_measures()
        for key in (key for key in constant if key in self.assigned):
            # Its formula must not follow a parameter that an event changes later.
            if key in self.switched or initial[key].names & self.switched:
                parameters[key] = _value(key, initial[key], parameters)
            else:
                definitions[key] = initial[key]
        in_flows = {end for flow in self.flows for end in (flow.source, flow.target)}
        equations = {key: self.equations.get(key, ZERO) for key in states if key not in in_flows}
        changes = read_events(self.events, self.math, parameters, states, write_out(definitions))
        exprs = [*definitions.values(), *equations.values(), *(flow.rate for flow in self.flows)]
        used = names_in([*exprs, *self.rates.values()])
        definitions |= {key: rate for key, rate in self.rates.items() if key in used}
        ones = {
            k: ONE
            for k, v in parameters.items()
            if v == 1 and self.sbml.getCompartment(k) and k not in used
        }
        starts = {key: initial.get(key, name(key)).substitute(ones) for key in states}
        exprs += definitions.values()
        exprs += [expr for change in changes for expr in (change.parameters | change.jump).values()]
        used = names_in([*exprs, *starts.values()]) | self.switched
        unset = (used - {*states, *definitions, *parameters, TIME}) | ({*states} - initial.keys())
        if unset:
            raise Unsupported(f"{', '.join(sorted(unset))} has no value", "sbml-no-value")
        declared = (*self.sbml.getListOfParameters(), *self.sbml.getListOfCompartments())
        listed = {element.getId() for element in declared} - {SPACE}
        parameters = {k: v for k, v in parameters.items() if k in used or k in listed}
        lowest = {key: _value(key, expr, parameters) for key, expr in starts.items()} | parameters
        for key, expr in (pair for change in changes for pair in change.parameters.items()):
            lowest[key] = min(lowest[key], _value(key, expr, parameters))
        for key, expr in (pair for change in changes for pair in change.jump.items()):
            # SBML lets an event make a state negative, so only a plain gain is known not to.
            if any(node.op == "neg" for node in expr.walk()):
                lowest[key] = Fraction(-1)
        roles = {
            key: "population" if key in carriers and equations.get(key) != ZERO else "auxiliary"
            for key in states
        }
        signed = tuple(key for key, value in lowest.items() if value < 0)
        flows = tuple(self.flows)
        model = Model(roles, tuple(parameters), signed, definitions, flows, equations, (), None)
        timing = timers(self.events, self.math)
        model, values = without_timers(
            model, Values(parameters, starts), changes, timing, self.notes
        )
        loaded = self._labelled(model, values, source)
        loaded, changes, remarks = _with_allowed_names(loaded, changes)
        return loaded, changes, list(dict.fromkeys(self.notes + remarks))

    def _other_measures(self) -> dict[str, Expr]:
        """Amounts beside concentrations, and the reverse, wherever the two differ."""
        extra = {}
        for key, species in self.species.items():
            space = species.getCompartment()
            if self.constants.get(space) != 1 and (self.start.get(space) or space in self.ruled):
                if not self._is_concentration(key):
                    extra[self._fresh(f"{key}_concentration")] = name(key) / name(space)
                elif self.holders.get(key, (key,))[0] == key:
                    extra[self._fresh(f"{key}_amount")] = name(key) * name(space)
        return extra

    def _labelled(self, model: Model, values: Values, source: str) -> LoadedModel:
        names = {}
        for key in (*model.outputs, *model.parameters):
            element = self.sbml.getElementBySId(key)
            names[key] = Label(element.getName() if element and element.getName() != key else "")
        title = self.sbml.getName() or self.sbml.getId() or source
        return LoadedModel(
            model, Labels(title, "", f"Imported from {source}", "", "", names), values
        )


def _value(key: str, expr: Expr, parameters: dict[str, Any]) -> Any:
    try:
        return rational(expr.evaluate(parameters))
    except (ArithmeticError, ValueError, KeyError):
        raise Unsupported(f"{key} has no value at the start") from None


def _divided(rate: Expr, size: Expr) -> Expr:
    """Kinetic laws usually hold their compartment as a factor, which then cancels."""
    if rate.op == "/":
        return _divided(rate.args[0], size) / rate.args[1]
    factors = list(rate.args) if rate.op == "*" else [rate]
    if size not in factors:
        return rate / size
    factors.remove(size)
    return multiply(factors)


def _net_flows(reactants: list[_Side], products: list[_Side]) -> list[Flow]:
    """A reaction by its net change: P + S -> 2 S moves one from P to S.

    What the reactants lose goes to the products, in their order, as far as the rates agree.
    """
    net: dict[Expr, dict[str, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    for sign, sides in ((-1, reactants), (1, products)):
        for side in sides:
            if side.count.names:
                net[side.count * side.rate][side.state] += sign
            else:
                net[side.rate][side.state] += sign * side.count.evaluate({})
    flows = []
    for rate, change in net.items():
        for source in (key for key in change if change[key] < 0):
            for target in (key for key in change if change[key] > 0 > change[source]):
                moved = min(-change[source], change[target])
                flows.append(Flow(source, target, number(moved) * rate))
                change[source] += moved
                change[target] -= moved
        for key, rest in ((key, rest) for key, rest in change.items() if rest):
            size = number(abs(rest)) * rate
            flows.append(Flow(key, None, size) if rest < 0 else Flow(None, key, size))
    return flows


def _with_allowed_names(
    loaded: LoadedModel, changes: list[Change]
) -> tuple[LoadedModel, list[Change], list[str]]:
    """With new names for the symbols that a model file may not use, and a remark on each."""
    model, labels, values = loaded.model, loaded.labels, loaded.values
    declared = (*model.outputs, *model.parameters)
    words: dict[str, str] = {}
    for key in (key for key in declared if key in RESERVED or key.startswith("_")):
        wish = f"x{key}" if key.startswith("_") else f"{key}_1"
        while wish in (*declared, *words.values()):
            wish += "_"
        words[key] = wish
    symbols = {old: name(new) for old, new in words.items()} | {TIME: name("t")}

    def word(key: Any) -> Any:
        return words.get(key, key)

    def each(entries: dict[str, Any]) -> dict[str, Any]:
        return {
            word(k): v.substitute(symbols) if isinstance(v, Expr) else v for k, v in entries.items()
        }

    model = replace(
        model,
        roles=each(model.roles),
        parameters=tuple(map(word, model.parameters)),
        signed=tuple(map(word, model.signed)),
        definitions=each(model.definitions),
        flows=tuple(
            Flow(word(f.source), word(f.target), f.rate.substitute(symbols)) for f in model.flows
        ),
        equations=each(model.equations),
    )
    labels = replace(labels, names=each(labels.names))
    values = Values(each(values.parameters), each(values.initial))
    changes = [replace(c, parameters=each(c.parameters), jump=each(c.jump)) for c in changes]
    remarks = [
        f"{old} is called {new} here, since a model file cannot use that name."
        for old, new in words.items()
    ]
    return LoadedModel(model, labels, values), changes, remarks
