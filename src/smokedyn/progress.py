"""Progress of long work, through the standard logger."""

import logging
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")
logger = logging.getLogger("smokedyn")
_SECONDS_BETWEEN_LINES = 3.0


def progress(items: Sequence[T], what: str) -> Iterator[T]:
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            logger.info("%s: %d%% done", what, 100 * done // len(items))
            last = time.monotonic()
        yield item
