"""Every scenario has this step."""

from smokedyn.analyses.interface import Spec

SPEC = Spec(scenario=lambda topic, _: topic.add("stability"))
