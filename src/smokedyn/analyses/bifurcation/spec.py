"""The key `bifurcation`, and a step for each parameter in it."""

from dataclasses import dataclass

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.config.keys import Ends, Keys, key
from smokedyn.config.options import Checks, Options


@dataclass(frozen=True, kw_only=True)
class Asked(Keys):
    bifurcation: dict[str, Ends] = key("One diagram a parameter", {})


def _check(checks: Checks, asked: Asked) -> Asked:
    return Asked(bifurcation=checks.lists(("bifurcation",), asked.bifurcation))


def _plan(topic: Topic, _: Study) -> None:
    for word, span in topic.config["bifurcation"].items():
        stem, reads = f"bifurcation_{word}", [f"bifurcation/{word}.json", f"bifurcation/{word}.csv"]
        topic.add("bifurcation", {"parameter": word}, parameter_range=span)
        topic.draw(stem, "against_parameter", word, reads=reads, stem=stem)
        if topic.config["model"].infected:
            topic.draw(stem, "against_r0", word, reads=reads, stem=f"{stem}-r0")


SPEC = Spec(Options(Asked, _check), _plan)
