"""The traits that set a scenario apart from plain ODEs, and which of them an analysis supports."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import Flag, auto

from smokedyn import limits
from smokedyn.errors import Undecided
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata.expansion import can_expand, expansion_of


class Trait(Flag):
    AGEING = auto()
    STRATA = auto()
    LARGE = auto()
    TIME_DEPENDENT = auto()
    TABLE_OVER_TIME = auto()
    EVENTS = auto()
    DELAY = auto()
    FRACTIONAL = auto()
    NOISE = auto()


PLAIN = Trait(0)
VARYING = Trait.AGEING | Trait.TIME_DEPENDENT | Trait.TABLE_OVER_TIME
NOT_SYMBOLIC = Trait.AGEING | Trait.STRATA | Trait.LARGE
NOT_ORDINARY = Trait.DELAY | Trait.FRACTIONAL

# What each trait says of a scenario, and what an analysis that does not support it needs.
_WORDS = {
    Trait.AGEING: ("people age from level to level in steps", "a model without ageing steps"),
    Trait.STRATA: (
        f"the model's strata give more than {limits.WRITTEN_OUT_CELLS} cells",
        "a model that is small enough to write out",
    ),
    Trait.LARGE: ("the model is too large for algebra", "formulas that can be written out"),
    Trait.TIME_DEPENDENT: ("the rates depend on time", "rates that stay constant"),
    Trait.TABLE_OVER_TIME: ("a parameter follows a table over time", "rates that stay constant"),
    Trait.EVENTS: ("the scenario has a `set`", "a state that does not jump"),
    Trait.DELAY: ("the model has a delay", "ordinary differential equations"),
    Trait.FRACTIONAL: ("the model is of fractional order", "ordinary differential equations"),
    Trait.NOISE: ("the model has noise", "a deterministic model"),
}


def traits_of(model: Model, values: Values, schedule: Schedule | None = None) -> Trait:
    present = {
        Trait.AGEING: model.ageing_step,
        Trait.STRATA: model.strata,
        Trait.LARGE: not model.strata and model.why_numerical,
        Trait.TIME_DEPENDENT: model.depends_on_time,
        Trait.TABLE_OVER_TIME: values.timed,
        Trait.EVENTS: schedule and any(change.jump for change in schedule.changes),
        Trait.DELAY: model.lags,
        Trait.FRACTIONAL: model.order,
        Trait.NOISE: model.noise,
    }
    return Trait(sum(trait.value for trait, is_present in present.items() if is_present))


@dataclass(frozen=True)
class Scope:
    """What an analysis supports. `title` names it within a sentence, in the singular.

    If it `writes_out`, a model with few cells reaches it as a plain one. If it `needs_algebra`,
    a large model gets a far larger budget before it counts as too large. The traits that are
    `only_with_algebra` are unsupported in a model that has to be analysed by numbers alone.
    """

    title: str
    unsupported: Trait = PLAIN
    writes_out: bool = True
    needs_algebra: bool = False
    only_with_algebra: Trait = PLAIN

    def require(self, traits: Trait) -> None:
        """The one way in which an analysis declines a kind of scenario."""
        declined, title = traits & self.unsupported, self.title
        if not declined and (also := traits & self.only_with_algebra):
            declined = traits & NOT_SYMBOLIC
            title = f"since {_WORDS[next(iter(also))][0]}, {title}"
        if declined:
            cause, need = _WORDS[trait := next(iter(declined))]
            raise Undecided(f"{cause}, and {title} needs {need}", "unsupported", trait=trait)


def model_within(scope: Scope, model: Model, varying: Collection[str] = ()) -> Model:
    """The model in the form that an analysis takes, if it takes it at all."""
    if scope.writes_out and can_expand(model):
        plain = expansion_of(model, varying).model
        # On arrays, a model that is too large for algebra runs as well and sooner.
        has_no_other_way = Trait.STRATA in scope.unsupported or model.why_not_ordinary
        if has_no_other_way or not plain.why_numerical:
            model = plain
    if scope.needs_algebra and model.why_numerical and not model.strata:
        return replace(model, prefers_algebra=True)
    return model


def obstacle(scope: Scope, model: Model, values: Values, schedule: Schedule) -> Undecided | None:
    """What `Case.within` would raise, for the config and the plan, which read no numbers."""
    if Trait.STRATA in scope.unsupported or traits_of(model, values) & scope.only_with_algebra:
        model = model_within(scope, model)
    try:
        scope.require(traits_of(model, values, schedule))
    except Undecided as reason:
        return reason
    return None


STEADY_STATE = Scope("the analysis of R0 and equilibria", VARYING, only_with_algebra=NOT_ORDINARY)
