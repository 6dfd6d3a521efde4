"""One entry of a model's `flows`."""

from collections.abc import Collection

from smokedyn.config import schema
from smokedyn.config.records import Flow, Model
from smokedyn.config.strata.reading import cell_word
from smokedyn.config.validation import formula, is_known
from smokedyn.config.yaml_file import Source
from smokedyn.expressions.tree import name


def read_flows(
    source: Source,
    index: int,
    entry: schema.Flow,
    model: Model,
    compartments: list[str],
    known: Collection[str],
) -> list[Flow]:
    place, along = ("flows", index), entry.along
    texts = {"rate": entry.rate, "per_capita": entry.per_capita}
    rates = [
        formula(source, (*place, key), text, known, bool(model.strata), has_lags=True)
        for key, text in texts.items()
        if text is not None
    ]
    origins, targets = (
        [cell_word(source, (*place, key), model, w, compartments, "compartment") for w in words]
        for key, words in (("from", entry.source), ("to", entry.to))
    )
    if along:
        is_known(source, (*place, "along"), along, model.strata, "stratum")
    if not source.intact(place):
        return []
    starts, ends = ([model.cell(str(word)) for word in words] for words in (origins, targets))
    named = [*origins, *(() if along else targets)]
    faults = {
        "a flow needs exactly one of `rate` and `per_capita`. Give one.": len(rates) != 1,
        "the flow has no ends. Give it `from`, `to` or both.": not (starts or ends),
        "`per_capita` is multiplied by the source. Add `from`, or use `rate`.": (
            entry.per_capita is not None and not starts
        ),
        "a flow with a source has one `to`. Write a flow for each.": len(ends) > 1 and starts,
        "the flow names a compartment twice. Remove one.": len({*named}) < len(named),
        f"a flow along {along} needs `from`, and both its ends must be by {along}.": along
        and not (starts and all(along in model.by.get(key, ()) for key, _ in starts + ends)),
        f"`along` leads to the next level of {along}. Pick none in `to`, and not the last.": along
        and (
            any(along in cell for _, cell in ends)
            or any(cell.get(along) == len(model.strata[along].levels) - 1 for _, cell in starts)
        ),
    }
    if fault := next((text for text, holds in faults.items() if holds), None):
        source.refuse(place, fault)
        source.damaged.add(place)
        return []
    return [
        Flow(
            origin or None,
            target or None,
            rates[0] * name(origin) if entry.per_capita else rates[0],
            entry.new,
            along,
            leaves,
            enters,
            index,
        )
        for origin, leaves in starts or [("", {})]
        for target, enters in ends or [(origin if along else "", {})]
    ]
