"""The steps of each model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.model.traits import NOT_ORDINARY, Scope, Trait

SBML = Scope("SBML export", Trait.AGEING | Trait.STRATA | NOT_ORDINARY | Trait.NOISE)


def _plan(study: Study, _: Mapping[str, Topic]) -> Iterator[Topic]:
    for name, loaded in study.models.items():
        drawn = replace(loaded.labels, description="", source="")
        config = {"model": loaded.model, "labels": loaded.labels, "values": loaded.values}
        topic = Topic(("models", name), {"model": name}, config | {"axes": drawn}, "derivation")
        for rule in ("derive", "formulas", "sbml", "model_page"):
            topic.add(rule)
        topic.draw("diagram", "diagram")
        yield topic


SPEC = Spec(study=_plan, scopes=(SBML,))
