"""Every scenario has this step."""

from smokedyn.analyses.interface import Spec
from smokedyn.model.traits import NOT_SYMBOLIC, Scope, Trait

SCOPE = Scope("a proof", NOT_SYMBOLIC | Trait.TABLE_OVER_TIME | Trait.NOISE)
SPEC = Spec(scenario=lambda topic, _: topic.add("stability"), scopes=(SCOPE,))
