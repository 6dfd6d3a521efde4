"""A step for each scenario that the explorer supports."""

import itertools

from smokedyn import limits
from smokedyn.analyses.interface import Spec, Study, Topic, supports
from smokedyn.model.traits import NOT_ORDINARY, Scope, Trait

SCOPE = Scope("the explorer", Trait.AGEING | Trait.STRATA | NOT_ORDINARY | Trait.NOISE)


def _plan(topic: Topic, study: Study) -> None:
    if supports(SCOPE, topic):
        stem = topic.wildcards["scenario"].encode()[: limits.NAME_CHARACTERS - 20]
        names = (f"{stem.decode(errors='ignore')}_explored{n or ''}" for n in itertools.count())
        taken = {name.casefold() for name in study.scenarios}
        topic.add("explorer", free_name=next(n for n in names if n.casefold() not in taken))


SPEC = Spec(scenario=_plan, scopes=(SCOPE,))
