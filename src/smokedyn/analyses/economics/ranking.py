"""The efficient frontier of options, each a pair of spending and harm averted."""

from smokedyn.expressions.code import Array

EFFICIENT, DOMINATED, EXTENDED = "efficient", "dominated", "extendedly dominated"


def ranked(points: Array, noise: Array) -> tuple[list[str], list[int]]:
    """Each option's status, and the efficient ones from the cheapest.

    Differences within the options' `noise` are none. Of equal options, the first is kept.
    """

    def beats(one: int, other: int) -> bool:
        gains = (points[one] - points[other]) * [-1, 1]
        blur = noise[one] + noise[other]
        return bool((gains >= -blur).all() and ((gains > blur).any() or one < other))

    every = range(len(points))
    statuses = [DOMINATED if any(beats(j, i) for j in every) else EFFICIENT for i in every]
    frontier: list[int] = []
    for index in sorted((i for i in every if statuses[i] == EFFICIENT), key=lambda i: points[i, 0]):
        while frontier[1:] and _is_bypassed(points[[*frontier[-2:], index]], noise[frontier[-1]]):
            statuses[frontier.pop()] = EXTENDED
        frontier.append(index)
    return statuses, frontier


def _is_bypassed(three: Array, noise: Array) -> bool:
    """Whether a mix of the outer two averts as much as the middle one, for less."""
    first, middle, last = three
    slope = (last[0] - first[0]) / (last[1] - first[1])
    excess = middle[0] - first[0] - slope * (middle[1] - first[1])
    return bool(excess > noise @ [1, slope])
