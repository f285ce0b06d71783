"""Jupyter kernels that start warm, each a fork of one process that has loaded the libraries.

Importing takes longer than most notebooks do. A fork skips that, and still begins with nothing
that another notebook left behind. Run as a module, this file is the process that is forked.
"""

import atexit
import gc
import importlib
import json
import os
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import psutil
from jupyter_client import AsyncKernelManager
from jupyter_client.provisioning import LocalProvisioner

CAN_FORK = sys.platform == "linux"  # Windows has no fork, and macOS's libraries don't survive one.
PRELOADED = """
aggdid cvxpy joblib statsmodels.api scipy.optimize scipy.signal scipy.stats
matplotlib.figure matplotlib.backends.backend_agg pandas.io.formats.style
ipykernel.kernelapp ipykernel.debugger
""".split()  # noqa: SIM905


def load_libraries() -> None:
    # A kernel would set this itself, but matplotlib reads it as it is imported.
    os.environ.setdefault("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    for name in PRELOADED:
        importlib.import_module(name)

    import numba

    numba.njit(lambda: None)()  # numba sets itself up on first use.
    gc.freeze()  # Or each fork would copy all this memory in search of garbage.


def fork_on_request() -> dict:
    """Fork for each line of input, and print the new process's id. Only the forks return."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # The system clears away those that end.
    for line in sys.stdin:
        pid = os.fork()
        if pid == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return json.loads(line)
        print(pid, flush=True)
    sys.exit()


def become_kernel(request: dict) -> None:
    from ipykernel.kernelapp import IPKernelApp

    os.setsid()
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    os.chdir(request["folder"])
    IPKernelApp.launch_instance(["-f", request["connection"]], parent_handle=os.getppid())


@cache
def warm_process() -> subprocess.Popen:
    """The process to fork. It keeps the environment variables that were set when it began."""
    process = subprocess.Popen(
        [sys.executable, "-Xfrozen_modules=off", "-m", "tools.forks"],
        cwd=Path(__file__).resolve().parent.parent,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    atexit.register(process.communicate)  # It ends when its input does.
    return process


class Fork(psutil.Process):
    """A fork, with what Jupyter expects of a `subprocess.Popen`."""

    stdin = stdout = stderr = None

    def poll(self) -> int | None:
        return None if self.is_running() else 0


class ForkProvisioner(LocalProvisioner):
    async def launch_kernel(self, cmd: list[str], **options) -> dict:
        request = {"connection": self.parent.connection_file, "folder": options["cwd"]}
        source = warm_process()
        print(json.dumps(request), file=source.stdin, flush=True)
        answer = source.stdout.readline()
        if not answer:
            raise RuntimeError("The process that forks the kernels has ended.")
        self.pid = self.pgid = int(answer)
        self.process = Fork(self.pid)
        return self.connection_info


class ForkedKernelManager(AsyncKernelManager):
    def __init__(self, **options) -> None:
        super().__init__(**options)
        self.provisioner = ForkProvisioner(kernel_spec=self.kernel_spec, parent=self)


if __name__ == "__main__":
    atexit.register(os._exit, 0)  # It runs last, and saves taking all the modules apart.
    load_libraries()
    become_kernel(fork_on_request())
