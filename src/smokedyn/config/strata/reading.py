"""The `strata` of a model file, and the checks of formulas that hold in each cell."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction

from smokedyn import limits
from smokedyn.config import schema
from smokedyn.config.records import Model
from smokedyn.config.strata.copies import copies_in_rates
from smokedyn.config.strata.levels import (
    PRIME,
    Shape,
    Strata,
    Stratum,
    base_of,
    count,
    narrowness,
    spelling,
)
from smokedyn.config.strata.shapes import (
    check_cells,
    check_within,
    read_along,
    route,
)
from smokedyn.config.validation import check_name, formula, formulas, is_known
from smokedyn.config.yaml_file import Place, Source
from smokedyn.errors import SmokedynError, shorten
from smokedyn.expressions.parser import normalise
from smokedyn.expressions.tree import Expr, decimal_text

_LEVEL = re.compile(r"[\w<>][\w .+<>-]*")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


@contextmanager
def told_at(source: Source, place: Place) -> Iterator[None]:
    """Turns an error into a problem of the file."""
    try:
        yield
    except SmokedynError as error:
        source.refuse(place, str(error))
        source.damaged.add(place)


def numeric(strata: Strata) -> list[str]:
    """The strata whose names may stand in a formula, for their levels."""
    return [key for key, stratum in strata.items() if stratum.is_numeric]


def read_strata(
    source: Source, keys: schema.ModelFile, declared: Collection[str]
) -> tuple[dict[str, Stratum], dict[str, Shape]]:
    """The strata, and those of each compartment."""
    levels: dict[str, tuple[str, ...]] = {}
    for word, entry in keys.strata.items():
        check_name(source, ("strata", word), word, declared)
        with told_at(source, ("strata", word)):
            if word in ("by", "output"):
                raise SmokedynError(f"a stratum cannot be called '{word}'. Choose another name.")
            levels[word] = _levels(entry)
    numbers = [word for word, own in levels.items() if all(map(_NUMBER.fullmatch, own))]
    strata, split = {}, {}
    for word, own in levels.items():
        entry, place = keys.strata[word], ("strata", word)
        for other in entry.only or ():
            is_known(source, (*place, "only"), other, keys.compartments, "compartment")
        split[word] = [
            key
            for key, compartment in keys.compartments.items()
            if (compartment.role == "population" if entry.only is None else key in entry.only)
        ]
        known, what = (*declared, *numbers, "t"), f"compartment by {word}"
        newborn = formulas(
            source, (*place, "newborn"), entry.newborn, split[word], what, known, has_strata=True
        )
        if (
            entry.step not in (None, entry.every)
            and entry.every
            and keys.time_unit.startswith("year")
        ):
            message = f"{word} rises by {entry.step} every {entry.every} year(s). "
            message += "For ages, make `step` and `every` equal."
            source.warnings.append(source.at(place, message))
        if entry.step and entry.levels:
            message = "`step` has no effect on a list of `levels`. Remove it."
            source.warnings.append(source.at((*place, "step"), message))
        is_partial = entry.only is not None
        stays = entry.last == "stays"
        strata[word] = Stratum(own, word in numbers, entry.every, stays, is_partial, newborn)
    if len({stratum.every for stratum in strata.values()} - {None}) > 1:
        source.refuse(("strata",), "all clocks tick together. Give them the same `every`.")
    by = {key: tuple(word for word in strata if key in split[word]) for key in keys.compartments}
    states = sum(count(strata, shape) for shape in by.values())
    if states > limits.STATE_CELLS or len(strata) > limits.STRATA:
        source.damaged.add(("strata",))
        source.refuse(
            ("strata",),
            f"{len(strata)} strata give {states} states, past the limit of {limits.STRATA} strata "
            f"or {limits.STATE_CELLS} states. Use fewer levels, or `only`.",
        )
    return strata, by


def _levels(entry: schema.Stratum) -> tuple[str, ...]:
    first, last, step = entry.first, entry.to, entry.step or Fraction(1)
    if not entry.every and (entry.newborn or entry.last):
        raise SmokedynError("`newborn` and `last` belong to a clock. Add `every: 1`.")
    if entry.levels and first is None and last is None:
        levels = tuple(" ".join(normalise(text).split()) for text in entry.levels)
    elif entry.levels or first is None or last is None or last < first:
        raise SmokedynError("a stratum is a list of levels, or has `from` and a higher `to`.")
    elif entry.every not in (None, 1) and not entry.step:
        raise SmokedynError(
            "`every` is the time between ticks. Add `step`, the gap between levels: the same for "
            "bands that wide, or 1 if the levels are in another unit than time."
        )
    elif (steps := (last - first) / step).denominator != 1 or steps >= limits.STATE_CELLS:
        raise SmokedynError(
            f"`to` is not `from` plus a whole number of steps, up to the limit of "
            f"{limits.STATE_CELLS}. Correct it."
        )
    else:
        numbers = (first + i * step for i in range(int(steps) + 1))
        levels = tuple(decimal_text(x) or f"{float(x):.15f}" for x in numbers)
    is_numeric = all(map(_NUMBER.fullmatch, levels))
    for text in () if is_numeric else levels:
        if not _LEVEL.fullmatch(text) or len(text) > limits.NAME_CHARACTERS:
            raise SmokedynError(
                f"'{shorten(text)}' cannot name a level. Use letters, digits, spaces and _.+-<>."
            )
    if len({*map(float if is_numeric else spelling, levels)}) < len(levels):
        raise SmokedynError("a level is listed twice. Remove one.")
    return levels


def cell_word(
    source: Source, place: Place, model: Model, word: str, owners: Collection[str], what: str
) -> str | None:
    """One of the `owners`, or a cell of one, in its usual spelling."""
    if is_known(source, place, base_of(word) if model.strata else word, owners, what):
        with told_at(source, place):
            return model.cell_name(*model.cell(word))
    return None


def cell_formulas(
    source: Source,
    place: Place,
    model: Model,
    entries: Mapping[str, str],
    what: str,
    known: Collection[str],
    prepare: Callable[[str, Expr], Model] | None = None,
) -> dict[str, Expr]:
    """Values for compartments or parameters, or their cells. `prepare` may widen the model."""
    owners, found = model.roles if what == "compartment" else model.parameters, {}
    for word in sorted(entries, key=narrowness):
        here, names = (*place, word), (*known, *numeric(model.strata))
        expr = formula(source, here, entries[word], names, bool(model.strata))
        with told_at(source, here):
            model = prepare(word, expr) if prepare else model
        if not source.intact(here):
            cell_word(source, here, model, base_of(word), owners, what)
        elif key := cell_word(source, here, model, word, owners, what):
            with told_at(source, here):
                check_within(model, expr, key, is_people="t" in known)
                found[key] = expr
    order = {owner: index for index, owner in enumerate(owners)}
    return dict(sorted(found.items(), key=lambda pair: order[base_of(pair[0])]))


def check_formulas(source: Source, model: Model) -> None:
    for key, expr in model.definitions.items():
        with told_at(source, ("definitions", key)):
            check_cells(model, expr)
    if not source.intact(("definitions",)):
        return
    for section in ("equations", "new_infections"):
        for key, expr in (getattr(model, section) or {}).items():
            with told_at(source, (section, key)):
                check_within(model, expr, key, is_people=True)
    clocks = [word for word, stratum in model.strata.items() if stratum.every]
    for word, stratum in model.strata.items():
        for key, expr in stratum.newborn.items():
            with told_at(source, ("strata", word, "newborn", key)):
                check_within(model, expr, key, clocks)
                if emptied := sorted(read_along(model, expr) & {*clocks}):
                    raise SmokedynError(
                        f"the formula reads the first level of {emptied[0]}, which the tick has "
                        "just emptied. Take a sum(...) over the parents."
                    )
    for flow in model.flows:
        with told_at(source, ("flows", flow.entry)):
            if any(axis.endswith(PRIME) for axis in check_cells(model, flow.rate, flow.leaves)):
                raise SmokedynError("the rate holds a whole contact matrix. Use mix(matrix, x).")
            ends = (flow.source, flow.target, *model.needs(flow.rate) & model.roles.keys())
            held = {axis for key in ends for axis in model.by.get(key or "", ())}
            way = route(model, flow)
            if flow.source and (extra := [a for a in way.over if a not in held]):
                raise SmokedynError(
                    f"the rate is by {extra[0]}, and neither end of the flow is. Pick a level, or "
                    "take a sum(...)."
                )
            if count(model.strata, way.over) > limits.FORMULA_CELLS:
                raise SmokedynError(f"the flow passes the limit of {limits.FORMULA_CELLS} cells.")
    for place, copies in copies_in_rates(model) if source.intact(()) else ():
        source.warnings += [source.at(place, str(copy)) for copy in copies[:1]]
