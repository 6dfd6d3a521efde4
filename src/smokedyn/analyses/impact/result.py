"""The notes of impact.csv."""

from smokedyn.analyses.notes import Wording

_IF_A_COUNTER = (
    "so it may be a running count; if so, give it `role: counter`, and if it holds people, read "
    "`averted`"
)
NOTES = Wording(
    {
        "no-integral": "it is undefined at some times, so it has no integral",
        "cumulative": "it is a sum over time already, so read `total_averted` and not `averted`",
        "counter-reset": "a `set` resets this count, so it has no total; add a counter that is "
        "not reset",
        "reads-counter": "it rests on the running count {name}, so `averted` sums that twice; "
        "read `difference_end`",
        "no-outflow": "nothing leaves {name}, " + _IF_A_COUNTER,
        "no-feedback": "no rate depends on {name}, " + _IF_A_COUNTER,
        "draws-failed": "{count} of the parameter sets that fit could not be run, and are left out",
        "target-missed": "the target is not reached by {end:g}{some}{though}",
    }
)
