"""A full disk, and a command that can be interrupted as if at its terminal."""

import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress


@contextmanager
def files_limited_to(size):
    """A full disk, even for root. Python ignores the signal, so the write fails."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # An import in the meantime would leave its bytecode cut short, for every later run.
    usual, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        sys.dont_write_bytecode = usual


class Job:
    """`rxcard` in a process group of its own, with a temporary folder of its own."""

    _PROGRAM = (  # A background job inherits an ignored SIGINT.
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from rxcard.cli.main import main; main()"
    )

    def __init__(self, scratch, *arguments):
        self._scratch = scratch
        scratch.mkdir()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", self._PROGRAM, *map(str, arguments)],
            env=os.environ | {"TMPDIR": str(scratch)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def terminate(self):
        """Unlike Ctrl-C, this does not reach the tool that is running."""
        self.process.terminate()

    def ends_cleanly(self):
        """What it told the user, once it has failed and left no process or temporary file."""
        told = self.process.communicate(timeout=120)[1]
        assert self.process.returncode > 0
        assert "Traceback" not in told
        assert list(self._scratch.iterdir()) == []
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, 0)
            raise AssertionError("a process was left running")
        return told
