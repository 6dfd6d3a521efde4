"""A scenario of a stratified model has this step."""

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.model.model import Model


def age_of(model: Model) -> str | None:
    """The stratum of the heat map and the cohorts: one that ages, or has many levels."""
    wide = [key for key, s in model.strata.items() if s.is_numeric and (s.every or s.levels[8:])]
    wide = [key for key in wide if any(key in model.by.get(k, ()) for k in model.population)]
    return min(
        wide, key=lambda k: (model.strata[k].is_partial, not model.strata[k].every), default=None
    )


def _plan(topic: Topic, _: Study) -> None:
    model, reads = topic.config["model"], ["margins.json"]
    if not model.strata:
        return
    topic.add("strata")
    for key in model.strata:
        topic.draw("core", "by_level", key, reads=reads, stem=f"by_{key}")
    if age := age_of(model):
        topic.draw("core", "heat_map", age, reads=reads)
        if model.strata[age].every:
            topic.draw("core", "cohorts", age, reads=reads)


SPEC = Spec(scenario=_plan)
