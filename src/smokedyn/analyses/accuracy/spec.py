"""A step for each scenario of a model with a delay or an order."""

from smokedyn.analyses.interface import Spec, Study, Topic


def _plan(topic: Topic, _: Study) -> None:
    if topic.config["model"].why_not_ordinary:
        topic.add("accuracy")


SPEC = Spec(scenario=_plan)
