"""An SBML file as a model, or a refusal that names what cannot be represented.

A species keeps the meaning it has in SBML's formulas: a concentration, unless it has only
substance units.
"""

import math
from fractions import Fraction
from graphlib import CycleError
from pathlib import Path
from typing import Any

import libsbml

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten
from smokedyn.expressions.tree import ONE, ZERO, Expr, multiply, name, number, rational
from smokedyn.io.config.models import LoadedModel
from smokedyn.io.sbml.events import read_events, timers, without_timers
from smokedyn.io.sbml.mathml import CLOCK, MathReader, Unsupported
from smokedyn.io.sbml.reactions import Side, net_flows
from smokedyn.io.sbml.renaming import with_allowed_names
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
            f"{path}: the file declares XML entities, which SBML has no use for. Remove them."
        )
    document = libsbml.readSBMLFromFile(str(path))
    errors = [
        e
        for e in map(document.getError, range(document.getNumErrors()))
        if e.isError() or e.isFatal()
    ]
    if errors or document.getModel() is None:
        line, cause = (
            (errors[0].getLine(), errors[0].getShortMessage())
            if errors
            else (1, "it holds no model")
        )
        raise SmokedynError(
            f"{path}:{line}: this is not valid SBML: {shorten(cause, 200)}. Export it again."
        )
    try:
        _refuse_unsupported(document)
        return _SbmlReader(document.getModel()).result(path.name)
    except (Unsupported, CycleError) as reason:
        cause = "its assignments are circular" if isinstance(reason, CycleError) else reason
        raise SmokedynError(
            f"{path}: cannot be imported, because {cause}. Nothing was written."
        ) from None


def _refuse_unsupported(document: Any) -> None:
    sbml = document.getModel()
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if plugin.getPackageName() not in ("layout", "render", "groups", "l3v2extendedmath"):
            raise Unsupported(f"it uses the SBML package {plugin.getPackageName()}")
    if any(rule.isAlgebraic() for rule in sbml.getListOfRules()):
        raise Unsupported("it has an algebraic rule")
    for reaction in sbml.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise Unsupported(f"{reaction.getId()} is a fast reaction")
        if not reaction.isSetKineticLaw():
            raise Unsupported(f"the reaction {reaction.getId()} has no kinetic law")


def _declared(value: float, is_set: bool) -> Expr | None:
    return number(value) if is_set and math.isfinite(value) else None


class _SbmlReader:
    """Sorts every SBML symbol into a state, a definition or a parameter."""

    def __init__(self, sbml: Any) -> None:
        self.sbml = sbml
        self.notes = (
            ["Its constraints are checks, not dynamics, and are left out."]
            if sbml.getNumConstraints()
            else []
        )
        self.species = {species.getId(): species for species in sbml.getListOfSpecies()}
        self.references = [
            r
            for x in sbml.getListOfReactions()
            for r in (*x.getListOfReactants(), *x.getListOfProducts())
        ]
        self.start = self._declared_values()
        self.taken = {*self.start, *(reaction.getId() for reaction in sbml.getListOfReactions())}
        self.switched = {
            a.getVariable()
            for event in sbml.getListOfEvents()
            for a in event.getListOfEventAssignments()
        }
        ruled = {rule.getVariable() for rule in sbml.getListOfRules()}
        self.assigned = {
            assignment.getSymbol() for assignment in sbml.getListOfInitialAssignments()
        }
        moving = {*ruled, *self.assigned, *self.switched, *self.species}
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
        self.rates = {
            reaction.getId(): self._rate(reaction) for reaction in sbml.getListOfReactions()
        }
        self.ruled = ruled
        self.holders = {key: self._holder(key) for key in self.species if key not in ruled}
        self.flows = [
            flow for reaction in sbml.getListOfReactions() for flow in self._flows(reaction)
        ]

    def _declared_values(self) -> dict[str, Expr | None]:
        sbml = self.sbml
        values: dict[str, Expr | None] = {}
        for key, species in self.species.items():
            amount = _declared(species.getInitialAmount(), species.isSetInitialAmount())
            density = _declared(
                species.getInitialConcentration(), species.isSetInitialConcentration()
            )
            size = name(species.getCompartment())
            values[key] = (
                density or (amount and amount / size)
                if self._is_concentration(key)
                else amount or (density and density * size)
            )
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
        for parameter in (
            law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        ):
            key = self._fresh(f"{parameter.getId()}_{reaction.getId()}")
            local[parameter.getId()] = name(key)
            self.start[key] = value = _declared(parameter.getValue(), parameter.isSetValue())
            self.constants.update({key: value.evaluate({})} if value else {})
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
        sides: list[list[Side]] = [[], []]
        for side, references in zip(
            sides, (reaction.getListOfReactants(), reaction.getListOfProducts()), strict=True
        ):
            for reference in references:
                species = self.species.get(reference.getSpecies())
                if species is None or (
                    species.getId() in self.ruled and not species.getBoundaryCondition()
                ):
                    raise Unsupported(
                        f"the species {reference.getSpecies()} is undeclared, or has both a "
                        "rule and a reaction"
                    )
                if not (species.getBoundaryCondition() or species.getConstant()):
                    state, size = self.holders[species.getId()]
                    factor = species.getConversionFactor() or self.sbml.getConversionFactor()
                    weight = name(factor) if factor else ONE
                    amount = _divided(weight * self.rates[reaction.getId()], size)
                    side.append(Side(state, self._count(reference), amount))
        read = {
            word
            for expr in (*self.rates.values(), *self.definitions.values())
            for word in expr.names
        }
        return net_flows(sides[0], sorted(sides[1], key=lambda side: side.state not in read))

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
        known = (
            {k: v for k, v in self.start.items() if v and k not in parameters}
            | self.rates
            | self.definitions
        )
        return write_out(known | {CLOCK: ZERO})

    def _hold_recorded_values(self, states: set[str]) -> None:
        """A parameter that an event sets from the state is itself a state, which only jumps."""
        formulas = write_out(self.rates | self.definitions)
        pending = [
            (a.getVariable(), self.math.read(a.getMath()).substitute(formulas).names)
            for event in self.sbml.getListOfEvents()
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
        changes = read_events(
            list(self.sbml.getListOfEvents()), self.math, parameters, states, write_out(definitions)
        )
        exprs = [*definitions.values(), *equations.values(), *(flow.rate for flow in self.flows)]
        used = {word for expr in (*exprs, *self.rates.values()) for word in expr.names}
        definitions |= {key: rate for key, rate in self.rates.items() if key in used}
        ones = {
            k: ONE
            for k, v in parameters.items()
            if v == 1 and self.sbml.getCompartment(k) and k not in used
        }
        starts = {key: initial.get(key, name(key)).substitute(ones) for key in states}
        exprs += [
            *definitions.values(),
            *(expr for change in changes for expr in (change.parameters | change.jump).values()),
        ]
        used = {word for expr in (*exprs, *starts.values()) for word in expr.names} | self.switched
        if unset := sorted(
            used - {*states, *definitions, *parameters, CLOCK}
            | {k for k in states if k not in initial}
        ):
            raise Unsupported(f"{', '.join(unset)} has no value")
        declared = (*self.sbml.getListOfParameters(), *self.sbml.getListOfCompartments())
        listed = {element.getId() for element in declared} - {SPACE}
        parameters = {k: v for k, v in parameters.items() if k in used or k in listed}
        lowest = {key: _value(key, expr, parameters) for key, expr in starts.items()} | parameters
        for key, expr in (pair for change in changes for pair in change.parameters.items()):
            lowest[key] = min(lowest[key], _value(key, expr, parameters))
        for key, expr in (pair for change in changes for pair in change.jump.items()):
            # SBML lets an event make a state negative, so only a plain gain is known not to.
            lowest[key] = (
                Fraction(-1) if any(node.op == "neg" for node in expr.walk()) else lowest[key]
            )
        roles = {
            key: "population" if key in carriers and equations.get(key) != ZERO else "auxiliary"
            for key in states
        }
        model = Model(
            roles,
            tuple(parameters),
            tuple(k for k, v in lowest.items() if v < 0),
            definitions,
            tuple(self.flows),
            equations,
            (),
            None,
        )
        timing = timers(list(self.sbml.getListOfEvents()), self.math)
        model, values = without_timers(
            model, Values(parameters, starts), changes, timing, self.notes
        )
        loaded = self._labelled(model, values, source)
        loaded, changes, remarks = with_allowed_names(loaded, changes)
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
