"""The distributions of uncertain parameters: their keys, checks, words and quantiles."""

from dataclasses import dataclass
from typing import Any, Literal

from smokedyn.io.config.keys import Ends, Keys, Positive, key


@dataclass(frozen=True, kw_only=True)
class Distribution(Keys):
    distribution: Literal["uniform", "log-uniform", "log-normal"] = key("Its shape", "uniform")
    range: Ends | None = key("The ends of a uniform or log-uniform input")
    median: Positive | None = key("The median of a log-normal input")
    sigma: Positive | None = key("The standard deviation of its natural logarithm")

    @property
    def shape(self) -> list[float]:
        """The two ends, or the median and sigma."""
        return [float(value or 0) for value in self.range or (self.median, self.sigma)]

    @property
    def fault(self) -> str:
        """A cause and a remedy, if the keys do not fit together."""
        if self.distribution == "log-normal":
            if self.median and self.sigma and not self.range:
                return ""
            return "a log-normal input has `median` and `sigma`, and no `range`."
        if not self.range or self.median or self.sigma:
            return f"a {self.distribution} input has `range: [low, high]` and nothing else."
        if self.distribution == "log-uniform" and self.range[0] <= 0:
            return "a log-uniform range cannot reach zero. Give a positive lower end."
        return ""

    def quantiles(self, probabilities: Any) -> Any:
        """For an array."""
        import numpy as np  # not at the top, since every start reads the config
        from scipy.special import ndtri

        a, b = self.shape
        if self.distribution == "log-normal":
            return a * np.exp(b * ndtri(probabilities))
        if self.distribution == "log-uniform":
            return a * (b / a) ** probabilities
        return a + (b - a) * probabilities


def shape_in_words(distribution: str, numbers: list[str]) -> str:
    return ("median {}, sigma {}" if distribution == "log-normal" else "{} to {}").format(*numbers)
