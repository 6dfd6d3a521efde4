"""A model as SBML Level 3: flows become reactions, and equations rate rules."""

import re
from typing import Any

import libsbml

from smokedyn.errors import greek_name
from smokedyn.expressions.tree import Expr, name, number
from smokedyn.io.sbml.mathml import to_ast
from smokedyn.io.tables.by_strata import joined
from smokedyn.model.dates import Calendar
from smokedyn.model.labels import Label, Labels
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values

SPACE = "_space"  # no name in a model file starts with an underscore


def _identifiers(names: tuple[str, ...]) -> dict[str, str]:
    """SBML identifiers are ASCII, so other letters are spelt out. S[young] becomes S_young."""
    ids = {key: key for key in names if key.isascii() and key.isidentifier()}
    for key in (key for key in names if key not in ids):
        spelt = "".join(c if c.isascii() else greek_name(c) or f"u{ord(c):x}" for c in key)
        spelt = re.sub(r"\W+", "_", spelt.removesuffix("]"))
        while spelt in ids.values():
            spelt += "_"
        ids[key] = spelt
    return ids


def _text(words: str) -> str:
    # libSBML takes '&amp;' and its kin as already escaped, which would change a user's text.
    return re.sub(r"&(?=#?\w+;)", "&amp;", "".join(c if c.isprintable() else " " for c in words))


def _steps(times: list[float], rows: list[list[float]]) -> Expr:
    """A table over time as a choice that halves it, so that it nests only a few levels deep."""
    if len(rows) == 1:
        return number(rows[0][0])
    half = len(rows) // 2
    pieces = _steps(times[:half], rows[:half]), _steps(times[half:], rows[half:])
    return Expr("ifelse", (Expr("<", (name("t"), number(times[half]))), *pieces))


def without_model(why_not: str) -> str:
    document = libsbml.SBMLDocument(3, 2)
    document.setNotes(f"<p xmlns='http://www.w3.org/1999/xhtml'>{why_not}</p>")
    return str(libsbml.writeSBMLToString(document))


def write_sbml(model: Model, values: Values, labels: Labels) -> str:
    """For a model of ordinary differential equations, without strata."""
    document = libsbml.SBMLDocument(3, 1)
    sbml = document.createModel()
    sbml.setId("_model")
    sbml.setName(_text(labels.title))
    ids = _identifiers((*model.outputs, *model.parameters))

    def declare(element: Any, key: str, constant: bool) -> Any:
        element.setId(ids[key])
        element.setName(_text(labels.names.get(key, Label()).description or key))
        element.setConstant(constant)
        return element

    def assign(rule: Any, key: str, expr: Expr) -> None:
        (rule.setSymbol if hasattr(rule, "setSymbol") else rule.setVariable)(ids[key])
        rule.setMath(to_ast(expr, ids))

    space = sbml.createCompartment()
    space.setId(SPACE)
    space.setSize(1)
    space.setSpatialDimensions(3)
    space.setConstant(True)
    for key, amount in values.initial_state().items():
        species = declare(sbml.createSpecies(), key, False)
        species.setCompartment(SPACE)
        species.setInitialAmount(float(amount))
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        if values.initial[key].names:
            assign(sbml.createInitialAssignment(), key, values.initial[key])
    for key, value in values.parameters.items():
        declare(sbml.createParameter(), key, key not in values.timed).setValue(float(value))
    for key in values.timed:
        table = joined(values.tables[key], {}, Calendar())
        assign(sbml.createAssignmentRule(), key, _steps(table.times, table.rows))
    for key, expr in model.definitions.items():
        declare(sbml.createParameter(), key, False)
        assign(sbml.createAssignmentRule(), key, expr)
    for key, expr in model.equations.items():
        assign(sbml.createRateRule(), key, expr)
    for index, flow in enumerate(model.flows, 1):
        reaction = sbml.createReaction()
        reaction.setId(f"_flow{index}")
        reaction.setReversible(False)
        reaction.setFast(False)
        ends = (flow.source, reaction.createReactant), (flow.target, reaction.createProduct)
        for end, create in ends:
            if end:
                reference = create()
                reference.setSpecies(ids[end])
                reference.setStoichiometry(1)
                reference.setConstant(True)
        for key in model.compartments:
            if key in flow.rate.names and key not in (flow.source, flow.target):
                reaction.createModifier().setSpecies(ids[key])
        reaction.createKineticLaw().setMath(to_ast(flow.rate, ids))
    return str(libsbml.writeSBMLToString(document))
