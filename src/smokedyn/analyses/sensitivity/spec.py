"""Every scenario has this step. Where there is no elasticity, its table says why."""

from smokedyn.analyses.interface import Spec, Study, Topic, supports
from smokedyn.model.traits import STEADY_STATE


def _plan(topic: Topic, _: Study) -> None:
    topic.add("sensitivity")
    if supports(STEADY_STATE, topic):
        topic.draw("core", "elasticities", reads=["sensitivity.csv", "equilibria.json"])


SPEC = Spec(scenario=_plan)
