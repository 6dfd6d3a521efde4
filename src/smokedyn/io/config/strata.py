"""Strata in the config: their levels, and the names and formulas that refer to their cells."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten
from smokedyn.expressions.parser import normalise
from smokedyn.expressions.tree import ONE, ZERO, Expr, decimal_text, multiply, name
from smokedyn.io.config import schema
from smokedyn.io.config.validation import check_name, formula, formulas, is_known
from smokedyn.io.config.yaml_file import Place, Source
from smokedyn.model.model import Flow, Model
from smokedyn.model.strata.expansion import can_expand, expansion_of
from smokedyn.model.strata.levels import (
    PRIME,
    Shape,
    Strata,
    Stratum,
    base_of,
    count,
    described,
    narrowness,
    spelling,
)
from smokedyn.model.strata.shapes import (
    check_cells,
    check_within,
    read_along,
    route,
    shape_of,
)

_MISMATCH = "strata-mismatch"
_LEVEL = re.compile(r"[\w<>][\w .+<>-]*")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def numeric(strata: Strata) -> list[str]:
    """The strata whose names may stand in a formula, for their levels."""
    return [key for key, stratum in strata.items() if stratum.is_numeric]


def ageing_strata(model: Model) -> list[str]:
    return [key for key, stratum in model.strata.items() if stratum.every]


def read_strata(
    source: Source, keys: schema.ModelFile, declared: Collection[str]
) -> tuple[dict[str, Stratum], dict[str, Shape]]:
    """The strata, and those of each compartment."""
    levels: dict[str, tuple[str, ...]] = {}
    for word, entry in keys.strata.items():
        check_name(source, ("strata", word), word, declared)
        with source.errors_at(("strata", word)):
            if word in ("by", "output"):
                raise SmokedynError(
                    f"a stratum cannot be called '{word}'. Choose another name.", "bad-name"
                )
            levels[word] = _levels(entry)
    numbers = [word for word, own in levels.items() if all(map(_NUMBER.fullmatch, own))]
    strata = {}
    split = {}  # the compartments that each stratum splits
    for word, own in levels.items():
        entry, place = keys.strata[word], ("strata", word)
        for other in entry.only or ():
            is_known(source, (*place, "only"), other, keys.compartments, "compartment")
        split[word] = [
            key
            for key, compartment in keys.compartments.items()
            if (compartment.role == "population" if entry.only is None else key in entry.only)
        ]
        known = (*declared, *numbers, "t")
        what = f"compartment by {word}"
        newborn = formulas(
            source, (*place, "newborn"), entry.newborn, split[word], what, known, has_strata=True
        )
        is_in_years = keys.time_unit.startswith("year")
        if is_in_years and entry.every and entry.step not in (None, entry.every):
            message = f"{word} rises by {entry.step} every {entry.every} year(s). "
            message += "For ages, make `step` and `every` equal."
            source.warn(place, message, "unit-mismatch")
        if entry.step and entry.levels:
            message = "`step` has no effect on a list of `levels`. Remove it."
            source.warn((*place, "step"), message, "no-effect")
        is_partial = entry.only is not None
        stays = entry.last == "stays"
        strata[word] = Stratum(own, word in numbers, entry.every, stays, is_partial, newborn)
    if len({stratum.every for stratum in strata.values()} - {None}) > 1:
        source.refuse(
            ("strata",), "all clocks tick together. Give them the same `every`.", "bad-stratum"
        )
    by = {key: tuple(word for word in strata if key in split[word]) for key in keys.compartments}
    states = sum(count(strata, shape) for shape in by.values())
    if states > limits.STATE_CELLS or len(strata) > limits.STRATA:
        source.reject(
            ("strata",),
            f"{len(strata)} strata give {states} states, past the limit of {limits.STRATA} strata "
            f"or {limits.STATE_CELLS} states. Use fewer levels, or `only`.",
            "over-limit",
        )
    return strata, by


def _levels(entry: schema.StratumKeys) -> tuple[str, ...]:
    first, last, step = entry.first, entry.to, entry.step or Fraction(1)
    if not entry.every and (entry.newborn or entry.last):
        raise SmokedynError(
            "`newborn` and `last` belong to a clock. Add `every: 1`.", "bad-stratum"
        )
    if entry.levels and first is None and last is None:
        levels = tuple(" ".join(normalise(text).split()) for text in entry.levels)
    elif entry.levels or first is None or last is None or last < first:
        raise SmokedynError(
            "a stratum is a list of levels, or has `from` and a higher `to`.", "bad-stratum"
        )
    elif entry.every not in (None, 1) and not entry.step:
        raise SmokedynError(
            "`every` is the time between ticks. Add `step`, the gap between levels: the same for "
            "bands that wide, or 1 if the levels are in another unit than time.",
            "bad-stratum",
        )
    elif (steps := (last - first) / step).denominator != 1 or steps >= limits.STATE_CELLS:
        raise SmokedynError(
            f"`to` is not `from` plus a whole number of steps, up to the limit of "
            f"{limits.STATE_CELLS}. Correct it.",
            "bad-stratum",
        )
    else:
        numbers = (first + i * step for i in range(int(steps) + 1))
        levels = tuple(decimal_text(x) or f"{float(x):.15f}" for x in numbers)
    is_numeric = all(map(_NUMBER.fullmatch, levels))
    for text in levels:
        if not is_numeric and (not _LEVEL.fullmatch(text) or len(text) > limits.NAME_CHARACTERS):
            raise SmokedynError(
                f"'{shorten(text)}' cannot name a level. Use letters, digits, spaces and _.+-<>.",
                "bad-name",
            )
    if len({*map(float if is_numeric else spelling, levels)}) < len(levels):
        raise SmokedynError("a level is listed twice. Remove one.", "duplicate")
    return levels


def cell_word(
    source: Source, place: Place, model: Model, word: str, owners: Collection[str], what: str
) -> str | None:
    """One of the `owners`, or a cell of one, in its usual spelling."""
    if is_known(source, place, base_of(word) if model.strata else word, owners, what):
        with source.errors_at(place, "unknown-name"):
            return model.cell_name(*model.cell(word))
    return None


def cell_formulas(
    source: Source,
    place: Place,
    model: Model,
    entries: Mapping[str, str],
    what: str,
    known: Collection[str],
    widen: Callable[[str, Expr], Model] | None = None,
) -> dict[str, Expr]:
    """Values for compartments or parameters, or their cells. `widen` may add strata."""
    owners = model.roles if what == "compartment" else model.parameters
    names = (*known, *numeric(model.strata))
    found = {}
    for word in sorted(entries, key=narrowness):
        here = (*place, word)
        expr = formula(source, here, entries[word], names, bool(model.strata))
        if widen:
            with source.errors_at(here, _MISMATCH):
                model = widen(word, expr)
        if not source.intact(here):
            cell_word(source, here, model, base_of(word), owners, what)
        elif key := cell_word(source, here, model, word, owners, what):
            with source.errors_at(here, _MISMATCH):
                check_within(model, expr, key, is_people="t" in known)
                found[key] = expr
    order = {owner: index for index, owner in enumerate(owners)}
    return dict(sorted(found.items(), key=lambda pair: order[base_of(pair[0])]))


def check_strata_match(source: Source, model: Model) -> None:
    """Each formula of the model must have the strata of what it gives a value or a rate to."""
    for key, expr in model.definitions.items():
        with source.errors_at(("definitions", key), _MISMATCH):
            check_cells(model, expr)
    if not source.intact(("definitions",)):
        return
    for section in ("equations", "new_infections"):
        for key, expr in (getattr(model, section) or {}).items():
            with source.errors_at((section, key), _MISMATCH):
                check_within(model, expr, key, is_people=True)
    ageing = ageing_strata(model)
    for word, stratum in model.strata.items():
        for key, expr in stratum.newborn.items():
            with source.errors_at(("strata", word, "newborn", key), _MISMATCH):
                check_within(model, expr, key, ageing)
                if emptied := sorted(read_along(model, expr) & {*ageing}):
                    raise SmokedynError(
                        f"the formula reads the first level of {emptied[0]}, which the tick has "
                        "just emptied. Take a sum(...) over the parents.",
                        _MISMATCH,
                    )
    for flow in model.flows:
        with source.errors_at(("flows", flow.entry), _MISMATCH):
            _check_flow_cells(model, flow)
    if source.intact(()):
        for place, copies in copies_in_rates(model):
            warn_of_copies(source, place, copies)


def _check_flow_cells(model: Model, flow: Flow) -> None:
    if any(axis.endswith(PRIME) for axis in check_cells(model, flow.rate, flow.leaves)):
        raise SmokedynError("the rate holds a whole contact matrix. Use mix(matrix, x).", _MISMATCH)
    ends = (flow.source, flow.target, *model.needs(flow.rate) & model.roles.keys())
    held = {axis for key in ends for axis in model.by.get(key or "", ())}
    way = route(model, flow)
    if flow.source and (extra := [a for a in way.over if a not in held]):
        raise SmokedynError(
            f"the rate is by {extra[0]}, and neither end of the flow is. Pick a level, or "
            "take a sum(...).",
            _MISMATCH,
        )
    if count(model.strata, way.over) > limits.FORMULA_CELLS:
        raise SmokedynError(
            f"the flow passes the limit of {limits.FORMULA_CELLS} cells.", "over-limit"
        )


@dataclass(frozen=True)
class CopiedTerm:
    """A number of people that lacks a stratum, so that each of its levels gets all of it."""

    term: Expr
    stratum: str

    def __str__(self) -> str:
        axis = self.stratum
        return (
            f"{shorten(str(self.term))} is not by {axis}, so each level of {axis} gets all of it. "
            f"If it is a total, multiply it by shares by {axis}, or keep `by = {axis}` in its sum. "
            f"If it is meant for each level, give its parameter `by: {axis}`."
        )


def warn_of_copies(source: Source, place: Place, copies: list[CopiedTerm]) -> None:
    if copies:
        source.warn(place, str(copies[0]), "copied-to-levels")


def _terms_without(model: Model, expr: Expr, axis: str) -> list[Expr]:
    """The terms that are not by `axis`, once brackets are multiplied out and choices are made."""
    inner = expr
    while inner.name in model.definitions:
        inner = model.definitions[inner.name]
    if inner.op in ("+", "neg"):
        return [term for arg in inner.args for term in _terms_without(model, arg, axis)]
    if axis not in shape_of(model, inner):
        return [] if inner == ZERO else [expr]
    if inner.op == "ifelse" and axis not in shape_of(model, inner.args[0]):
        return [term for arg in inner.args[1:] for term in _terms_without(model, arg, axis)]
    if inner.op == "/" and axis not in shape_of(model, inner.args[1]):
        return [term / inner.args[1] for term in _terms_without(model, inner.args[0], axis)]
    if inner.op != "*":
        return []
    factors = []
    for factor in inner.args:
        if axis not in shape_of(model, factor):
            factors.append(factor)
            continue
        terms = _terms_without(model, factor, axis)
        # In births*(1 - uptake), the bracket is a proportion by that stratum.
        if not terms or ONE in terms:
            return []
        factors.append(terms[0])
    return [multiply(factors)]


def _copies(model: Model, expr: Expr, axes: Collection[str]) -> list[CopiedTerm]:
    split = [axis for axis in axes if len(model.strata[axis].levels) > 1]
    return [CopiedTerm(term, axis) for axis in split for term in _terms_without(model, expr, axis)]


def _open_strata(model: Model, word: str, fixed: Collection[str] = ()) -> list[str]:
    """Those in which `word` picks no level. An auxiliary holds no people, so it has none."""
    owner, cell = model.cell(word)
    if model.roles[owner] == "auxiliary":
        return []
    return [axis for axis in model.by.get(owner, ()) if axis not in (*cell, *fixed)]


def copies_in_state(model: Model, word: str, expr: Expr) -> list[CopiedTerm]:
    """For an initial value or a `set`. A plain number is understood to stand for each cell."""
    return [copy for copy in _copies(model, expr, _open_strata(model, word)) if copy.term.names]


def copies_in_rates(model: Model) -> Iterator[tuple[Place, list[CopiedTerm]]]:
    """For each equation, birth and flow, with its place in the model file."""
    ageing = ageing_strata(model)
    for key, expr in model.equations.items():
        yield ("equations", key), _copies(model, expr, _open_strata(model, key))
    for word in ageing:
        for key, expr in model.strata[word].newborn.items():
            axes = _open_strata(model, key, ageing)
            yield ("strata", word, "newborn", key), _copies(model, expr, axes)
    for flow in model.flows:
        ends = {a for end in (flow.source, flow.target) if end for a in _open_strata(model, end)}
        axes = [axis for axis in route(model, flow).over if axis in ends]
        yield ("flows", flow.entry), _copies(model, flow.rate, axes)


class PlainFormulas:
    """Reads formulas in a model's own names, for an analysis that takes it written out."""

    def __init__(
        self, source: Source, model: Model, also: Collection[str] = (), writes_out: bool = True
    ) -> None:
        self.source = source
        self.typed = model
        self.expansion = expansion_of(model) if writes_out and can_expand(model) else None
        self.model = self.expansion.model if self.expansion else model
        self.known = dict.fromkeys([*model.roles, *model.definitions, *model.parameters, *also])

    def read(self, place: Place, text: str, is_comparison: bool = False) -> Expr:
        if not self.expansion:
            return formula(self.source, place, text, self.known, is_comparison=is_comparison)
        known = (*self.known, *numeric(self.typed.strata))
        expr = formula(self.source, place, text, known, True, is_comparison)
        with self.source.errors_at(place, _MISMATCH):
            check_cells(self.typed, expr)
            return self._in_cells(self.expansion.formula(expr))
        return ONE

    def parameters(self, place: Place, entries: Mapping[str, str]) -> dict[str, Expr]:
        """New formulas for parameters, or for some of their levels."""
        source, model = self.source, self.typed
        if not self.expansion:
            return formulas(source, place, entries, model.parameters, "parameter", self.known)
        known = (*self.known, *numeric(model.strata))
        found = {}
        for word in sorted(entries, key=narrowness):
            here = (*place, word)
            expr = formula(source, here, entries[word], known, True)
            if key := cell_word(source, here, model, word, model.parameters, "parameter"):
                with source.errors_at(here, _MISMATCH):
                    check_cells(model, expr)
                    for cell, own in self.expansion.entries({key: expr}).items():
                        found[cell] = self._in_cells(own)
        return found

    def in_each_cell(self, values: Mapping[str, Fraction]) -> dict[str, Fraction]:
        """A value for a whole parameter goes to each of its levels, and a level's own over it."""
        found: dict[str, Fraction] = {}
        for word in sorted(values, key=narrowness):
            cells = (
                self.expansion.cells(word) if self.expansion and word in self.typed.by else [word]
            )
            found |= dict.fromkeys(cells, values[word])
        return found

    def _in_cells(self, expr: Expr) -> Expr:
        model = self.typed
        if key := min(expr.names & {*model.by, *model.strata}, default=None):
            raise SmokedynError(
                f"{key} is by {described(shape_of(model, name(key)))}, and is never summed for "
                "you. Pick a level, or take a sum(...).",
                "needs-level",
            )
        return expr
