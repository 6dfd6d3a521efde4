"""A step for each scenario of a plain ODE model."""

import itertools

from smokedyn import limits
from smokedyn.analyses.interface import Spec, Study, Topic


def _plan(topic: Topic, study: Study) -> None:
    model = topic.config["model"]
    if not (model.strata or model.memory or model.noise):
        stem = topic.wildcards["scenario"].encode()[: limits.NAME_CHARACTERS - 20]
        names = (f"{stem.decode(errors='ignore')}_explored{n or ''}" for n in itertools.count())
        taken = {name.casefold() for name in study.scenarios}
        topic.add("explorer", free_name=next(n for n in names if n.casefold() not in taken))


SPEC = Spec(scenario=_plan)
