"""The keys of a regime map, and its step."""

from dataclasses import dataclass
from typing import Annotated

from smokedyn import limits
from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.io.config.keys import Ends, Keys, key, whole
from smokedyn.io.config.no_effect import warn_of_flattened
from smokedyn.io.config.options import Checks, Options
from smokedyn.model.traits import NOT_SYMBOLIC, VARYING, Scope

SCOPE = Scope("a regime map", NOT_SYMBOLIC | VARYING, needs_algebra=True)


@dataclass(frozen=True, kw_only=True)
class RegimeMapKeys(Keys):
    regime_map: dict[str, Ends] | None = key("The ranges of two parameters")
    regime_map_cells: Annotated[int, whole(2, limits.MAP_CELLS)] | None = key(
        "Cells along each side of the regime map; 200 unless set, or 60 with a delay"
    )


def _check(checks: Checks, asked: RegimeMapKeys) -> RegimeMapKeys:
    if asked.regime_map is not None and len(asked.regime_map) != 2:
        checks.refuse(("regime_map",), "a regime map is over two parameters. Give two ranges.")
    if asked.regime_map_cells and asked.regime_map is None:
        message = "`regime_map_cells` has no effect without `regime_map`. Add that, or remove it."
        checks.warn(("regime_map_cells",), message)
    ranges = asked.regime_map and checks.lists(("regime_map",), asked.regime_map)
    warn_of_flattened(checks, ("regime_map",), ranges or (), "the map")
    usual = 60 if checks.model.lags else 200  # roots cost far more than eigenvalues
    return RegimeMapKeys(regime_map=ranges, regime_map_cells=asked.regime_map_cells or usual)


def _plan(topic: Topic, _: Study) -> None:
    if topic.config["regime_map"]:
        topic.add("regime_map")
        topic.draw("regime_map", "regime_map", reads=["regime_map.json", "regime_map.csv"])
        if topic.config["model"].infected:
            topic.draw("regime_map", "r0_contours", reads=["regime_map.json", "r0_map.csv"])


SPEC = Spec(Options(RegimeMapKeys, _check), _plan, scopes=(SCOPE,))
