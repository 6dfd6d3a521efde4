"""What a reader must know before the results of a scenario's own values."""

from collections.abc import Iterator

from smokedyn.report.view import View

CAPTIONS = {
    "trajectories": "The compartments over time. Any arrow on the right marks a stable state.",
    "starts": "Each compartment from each start.",
    "phase": "Phase plane {}-{}. Filled equilibria are stable, and open ones are not.",
    "sweep": "Each compartment for several values of {}.",
}


def findings(view: View) -> Iterator[str]:
    if not view.is_pinned_down:
        yield (
            "What follows holds at the best estimates, which the data do not pin down. Other "
            "values that fit may give another outcome."
        )
    if view.model.noise:
        yield (
            "The trajectories, R0, equilibria, stability and all other analyses describe the model "
            "without its noise. Only `stochastic` simulates the noise."
        )
    if view.scenario.schedule.changes:
        yield "What follows describes the scenario without its timed changes."
