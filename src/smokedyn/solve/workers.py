"""Work shared among forked processes.

Threads would sleep on the GIL after every batch, and waking is slow on a virtual machine. Results
come back through a few reused slots, since touching fresh shared memory is slow too.
"""

import math
import mmap
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.progress import progress

_SLOTS_A_WORKER = 3


def fill(
    out: Array, size: int, work: Callable[[slice, Array], None], workers: int, what: str
) -> None:
    """For each `size` columns, work(part, target) must write `out[:, part]` to `target`."""
    parts = [slice(i, min(i + size, out.shape[1])) for i in range(0, out.shape[1], size)]
    if min(workers, len(parts)) > 1 and sys.platform == "linux":
        _fill_in_parallel(out, parts, work, min(workers, len(parts)), what)
    else:
        for part in progress(parts, what):
            work(part, out[:, part])


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _fill_in_parallel(
    out: Array, parts: list[slice], work: Callable[[slice, Array], None], workers: int, what: str
) -> None:
    context = multiprocessing.get_context("fork")
    shape = (_SLOTS_A_WORKER * (workers - 1), len(out), parts[0].stop)
    slots = np.frombuffer(mmap.mmap(-1, 8 * math.prod(shape))).reshape(shape)
    taken, free, full = context.Value("q", 0), context.SimpleQueue(), context.SimpleQueue()
    for slot in range(len(slots)):
        free.put(slot)

    def claimed(offered: Iterable[slice]) -> Iterator[slice]:
        for index, part in enumerate(offered):
            with taken.get_lock():
                mine = taken.value == index
                taken.value += mine
            if mine:
                yield part

    def help_out() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
        threading.Thread(target=_exit_with_parent, daemon=True).start()
        for part in claimed(parts):
            slot = free.get()
            work(part, slots[slot, :, : part.stop - part.start])
            full.put((slot, part))

    def collect() -> int:
        count = 0
        while not full.empty():
            slot, part = full.get()
            out[:, part] = slots[slot, :, : part.stop - part.start]
            free.put(slot)
            count += 1
        return count

    helpers = [context.Process(target=help_out, daemon=True) for _ in range(workers - 1)]
    # Python warns of the libraries' idle thread pools, which the helpers never use.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        for helper in helpers:
            helper.start()
    try:
        done = 0
        for part in claimed(progress(parts, what)):
            work(part, out[:, part])
            done += 1 + collect()
        while (done := done + collect()) < len(parts):
            if any(helper.exitcode for helper in helpers):
                raise SmokedynError(
                    "a worker of the ensemble died, perhaps for lack of memory. Raise `jobs`."
                )
            time.sleep(2e-4)
    finally:
        # The next call reuses the memory of `taken`, and a late helper would claim its parts.
        for helper in helpers:
            helper.kill()
            helper.join()
