"""Every scenario has this step. Where there is no elasticity, its table says why."""

from smokedyn.analyses.interface import Spec, Study, Topic


def _plan(topic: Topic, _: Study) -> None:
    topic.add("sensitivity")
    if not topic.config["model"].depends_on_time:
        topic.draw("core", "elasticities", reads=["sensitivity.csv"])


SPEC = Spec(scenario=_plan)
