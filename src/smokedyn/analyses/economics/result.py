"""The statuses and notes of economics.csv."""

from smokedyn.analyses.notes import Wording

EFFICIENT, DOMINATED, EXTENDED = "efficient", "dominated", "extendedly dominated"
INFEASIBLE, UNDECIDED = "infeasible", "undecided"
NOTES = Wording(
    {
        "draws-failed": "{count} of the sets that fit could not be run",
        "equal-options": "it comes to the same as {other}",
        "lead-within-error": "its lead over another option is within the solver's error",
        "status-varies": "in some sets that fit it is {statuses}",
        "effect-varies": "in some sets that fit it averts no more than {other}",
    }
)
