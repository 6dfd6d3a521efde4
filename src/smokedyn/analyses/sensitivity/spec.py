"""Every scenario has this step. Where there is no elasticity, its table says why."""

from smokedyn.analyses.interface import Spec, Study, Topic, can_rest


def _plan(topic: Topic, _: Study) -> None:
    topic.add("sensitivity")
    if can_rest(topic):
        topic.draw("core", "elasticities", reads=["sensitivity.csv"])


SPEC = Spec(scenario=_plan)
