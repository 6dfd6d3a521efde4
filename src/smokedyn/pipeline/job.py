"""What every script shares: its slice of the config, its files, its log and its clock."""

import json
import logging
import math
import os
import sys
import threading
import traceback
from pathlib import Path
from types import TracebackType
from typing import Any, TypeVar

from smokedyn.config.codec import decode
from smokedyn.config.errors import SmokedynError
from smokedyn.config.progress import logger
from smokedyn.config.records import Values
from smokedyn.model.system import System
from smokedyn.pipeline.files import Results, write
from smokedyn.pipeline.memory import collect_seldom
from smokedyn.pipeline.steps import JobText

T = TypeVar("T")
_HEARTBEAT_SECONDS = 15


class Job:
    """A context that turns a failure into one message and an exit status."""

    def __init__(self, job: JobText, log: str, time_limit: float | None = None) -> None:
        self.spec = json.loads(job.text)
        self.config: dict[str, Any] = self.spec["config"]
        self.inputs = Results(self.spec["inputs"])
        self.log = Path(log)
        self.time_limit = time_limit or math.inf
        self.finished = threading.Event()

    def __enter__(self) -> "Job":
        collect_seldom()
        self.log.write_text("")
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter(f"{self.spec['step']}: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        collect_seldom()
        self.finished.set()
        if isinstance(error, SmokedynError):
            self._report(str(error))
        elif isinstance(error, Exception):
            self._report(
                f"this is a fault in smokedyn ({error!r}). Please report it with {self.log}.",
                traceback.format_exc(),
            )
        if isinstance(error, Exception | KeyboardInterrupt):
            sys.exit(1)

    def _report(self, cause: str, details: str = "") -> None:
        message = f"{self.spec['step']} failed: {cause}"
        self.log.write_text(f"{message}\n{details}", encoding="utf-8")
        print(message, file=sys.stderr, flush=True)

    def _watch(self) -> None:
        """Keep to the time limit, and give signs of life in work that has no steps to count."""
        seconds = 0.0
        while not self.finished.wait(min(_HEARTBEAT_SECONDS, self.time_limit - seconds)):
            if (seconds := seconds + _HEARTBEAT_SECONDS) >= self.time_limit:
                self._report(
                    f"it passed the time limit of {self.time_limit:g} s. Simplify the model, or "
                    "raise `time_limit` in config/config.yaml."
                )
                os._exit(1)  # a thread cannot raise into the algebra that is running
            logger.info("still running, after %d s", seconds)

    def record(self, kind: type[T], key: str) -> T:
        """A record from the config, or from the input file of that name."""
        return decode(kind, self.config[key] if key in self.config else self.inputs[key])

    def system(self, prefix: str = "") -> System:
        return self.record(System, f"{prefix}system")

    def values(self, prefix: str = "", fit: str = "fit") -> Values:
        """With the estimates in place, if the scenario rests on a fit."""
        values = self.record(Values, f"{prefix}values")
        if prefix + fit not in self.inputs:
            return values
        estimates = self.inputs[prefix + fit]["estimates"]
        return values.with_estimates({key: entry["value"] for key, entry in estimates.items()})

    def fitting_sets(self, prefix: str = "") -> dict[str, list[float]]:
        return self.inputs[f"{prefix}fit"]["fitting_sets"] if f"{prefix}fit" in self.inputs else {}

    def write(self, *results: Any) -> None:
        """One result for each output, in order."""
        for path, result in zip(self.spec["outputs"].values(), results, strict=True):
            write(Path(path), result)
