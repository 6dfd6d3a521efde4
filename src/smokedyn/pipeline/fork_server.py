"""Jobs as forks of one process that has done their imports, the bulk of a short job."""

import gc
import importlib
import os
import runpy
import signal
import socket
import subprocess
import sys
import traceback
from contextlib import suppress

from smokedyn.pipeline.snakemake_internals import JOB_IMPORTS

_IMPORTED = (
    *JOB_IMPORTS,
    *("smokedyn.pipeline.case_job", "scipy.integrate", "sympy", "ziamath"),
    *("matplotlib.backends.backend_pdf", "fontTools.subset", "mpl_toolkits.mplot3d"),
    *("smokedyn.report.figures", "smokedyn.report.web", "smokedyn.analyses.equilibria.compute"),
)
# As Snakemake sets them for a job of one thread. Idle threads would not survive a fork either.
_POOLS = ("OMP", "GOTO", "OPENBLAS", "MKL")


class ForkServer:
    """It ends with the process that made it."""

    def __init__(self) -> None:
        self._channel, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                env=os.environ | {f"{pool}_NUM_THREADS": "1" for pool in _POOLS},
                pass_fds=[theirs.fileno()],
            )

    def run(self, script: str) -> bool:
        """Whether it took the script on. If that fails, it raises what a shell would."""
        reading, writing = os.pipe()
        with suppress(OSError):
            socket.send_fds(self._channel, [os.fsencode(script)], [writing])
        os.close(writing)
        with os.fdopen(reading, "rb") as answer:
            told = answer.read()
        if told == b"started":
            raise subprocess.CalledProcessError(1, script)
        return bool(told)


def _serve(channel: socket.socket) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that ended jobs need no waiting for
    for name in _IMPORTED:
        with suppress(ImportError):  # the job that needs it will say so
            importlib.import_module(name)
    gc.freeze()
    while (request := socket.recv_fds(channel, 4096, 1))[1]:
        script, (answer,), *_ = request
        if not os.fork():
            channel.close()
            return _run(os.fsdecode(script), answer)
        os.close(answer)
    return None


def _run(script: str, answer: int) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.write(answer, b"started")
    try:
        runpy.run_path(script, run_name="__main__")
        os.write(answer, b", and finished")
    except (SystemExit, KeyboardInterrupt, BrokenPipeError):
        pass
    except Exception:
        traceback.print_exc()


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
    os._exit(0)  # taking so many modules apart would be slow
