"""What every script shares: its slice of the config, its files, its log and its clock."""

import faulthandler
import gc
import json
import logging
import os
import sys
import threading
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from smokedyn.errors import SmokedynError
from smokedyn.io.codec import decode
from smokedyn.io.results import read, write
from smokedyn.model.scenario import Values
from smokedyn.progress import logger

T = TypeVar("T")
SUBMITTED = "SMOKEDYN_SUBMITTED"  # names the file of the digests that a run was planned with
_HEARTBEAT_SECONDS = 15

# Imported modules are never garbage, and scanning them takes a tenth of a short run. A job loads
# this module, for its JobText, before any that its script imports.
gc.set_threshold(200_000)


@dataclass(frozen=True, repr=False)
class JobText:
    """A step's canonical JSON. It is wrapped so that only its digest is stored and printed."""

    text: str
    time_limit: float

    def __repr__(self) -> str:
        return "see results/manifest.json"


class Job:
    """A context that turns a failure into one message and an exit status."""

    def __init__(self, snakemake: Any, is_symbolic: bool = False) -> None:
        self.snakemake, self.log = snakemake, Path(snakemake.log[0])
        told = json.loads(snakemake.params.job.text)
        self.name: str = told["step"]
        self.config: dict[str, Any] = told["config"]
        self.time_limit = snakemake.params.job.time_limit if is_symbolic else None
        self.finished = threading.Event()

    def __enter__(self) -> Self:
        gc.freeze()
        self._log_file = self.log.open("w", encoding="utf-8")
        handler = logging.StreamHandler()
        wipe = "\r\033[K" if sys.stderr.isatty() else ""  # the progress bar may stand on this line
        handler.setFormatter(logging.Formatter(f"{wipe}{self.name}: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        submitted, own = Path(os.environ.get(SUBMITTED, "")), self.snakemake.params.digest
        if submitted.is_file() and read(submitted).get(self.name, own) != own:
            self._fail(
                "its config, data, code or libraries are not those that it was submitted with. "
                "Run `snakemake` again."
            )
        if self.time_limit:
            # This watchdog needs no lock of Python's, so it ends even a call into FLINT.
            limit = min(self.time_limit, 1e9)
            faulthandler.dump_traceback_later(limit, file=self._log_file, exit=True)
        threading.Thread(target=self._beat, daemon=True).start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: object) -> None:
        faulthandler.cancel_dump_traceback_later()
        gc.freeze()
        self.finished.set()
        if isinstance(error, SmokedynError):
            self._fail(str(error))
        elif isinstance(error, Exception):
            cause = f"this is a fault in smokedyn ({error!r}). Please report it with {self.log}."
            self._fail(cause, traceback.format_exc())
        elif isinstance(error, KeyboardInterrupt):
            sys.exit(1)
        self._log_file.close()

    def _fail(self, cause: str, details: str = "") -> None:
        with self._log_file:
            self._log_file.write(f"{self.name} failed: {cause}\n{details}")
        sys.exit(1)

    def _beat(self) -> None:
        """Give signs of life in work that has no steps to count."""
        seconds = 0.0
        while not self.finished.wait(_HEARTBEAT_SECONDS):
            logger.info("still running, after %d s", seconds := seconds + _HEARTBEAT_SECONDS)

    def option(self, kind: type[T], key: str) -> T:
        """One of the parts of the config that the rule `reads`."""
        return decode(kind, self.config[key])

    def input(self, kind: type[T], name: str) -> T:
        return decode(kind, read(Path(self.snakemake.input[name])))

    @cached_property
    def fits(self) -> dict[str, dict[str, Any]]:
        paths = map(Path, self.snakemake.input.get("estimates", ()))
        return {path.parent.name: read(path) for path in paths}

    def fit(self) -> dict[str, Any]:
        """In a job of one scenario, the fit that it rests on; empty if there is none."""
        return next(iter(self.fits.values()), {})

    def values(self) -> Values:
        return at_estimates(self.option(Values, "values"), self.fit())

    def warn(self, notes: Iterable[object]) -> None:
        for note in notes:
            logger.warning("%s", note)

    def write(self, **results: Any) -> None:
        for name, result in results.items():
            write(Path(self.snakemake.output[name]), result)


def at_estimates(values: Values, fit: dict[str, Any]) -> Values:
    return values.overridden({k: fit["estimates"][k]["value"] for k in values.fitted if fit})
