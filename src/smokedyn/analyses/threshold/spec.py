"""Every scenario has this step. Where there is no R0, its result says why."""

from smokedyn.analyses.interface import Spec, Study, Topic, supports
from smokedyn.model.traits import STEADY_STATE


def _plan(topic: Topic, _: Study) -> None:
    topic.add("threshold")
    if topic.config["model"].infected and supports(STEADY_STATE, topic):
        topic.draw("core", "r0", reads=["threshold.json", "r0_curves.csv"])


SPEC = Spec(scenario=_plan, scopes=(STEADY_STATE,))
