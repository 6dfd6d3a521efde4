"""The key `bifurcation`, and a step for each parameter in it."""

from dataclasses import dataclass

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.io.config.keys import Ends, Keys, key
from smokedyn.io.config.options import Checks, Options
from smokedyn.model.traits import NOT_SYMBOLIC, VARYING, Scope

SCOPE = Scope("a bifurcation diagram", NOT_SYMBOLIC | VARYING, needs_algebra=True)


@dataclass(frozen=True, kw_only=True)
class BifurcationKeys(Keys):
    bifurcation: dict[str, Ends] = key("One diagram a parameter", {})


def _check(checks: Checks, asked: BifurcationKeys) -> BifurcationKeys:
    return BifurcationKeys(bifurcation=checks.lists(("bifurcation",), asked.bifurcation))


def _plan(topic: Topic, _: Study) -> None:
    for word, span in topic.config["bifurcation"].items():
        stem, reads = f"bifurcation_{word}", [f"bifurcation/{word}.json", f"bifurcation/{word}.csv"]
        topic.add("bifurcation", {"parameter": word}, parameter_range=span)
        topic.draw(stem, "against_parameter", word, reads=reads, stem=stem)
        if topic.config["model"].infected:
            topic.draw(stem, "against_r0", word, reads=reads, stem=f"{stem}-r0")


SPEC = Spec(Options(BifurcationKeys, _check), _plan, scopes=(SCOPE,))
