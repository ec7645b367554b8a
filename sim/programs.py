"""Running a program that starts others, as a compiler does."""

import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path


def run_in(folder: Path, command: Sequence[str]) -> tuple[int, str]:
    """The exit status, and all that was printed.

    However this ends, none of the program's children outlives it, and their temporary files are
    in `folder`.
    """
    with subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder.absolute())},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        process_group=0 if os.name == "posix" else None,
    ) as process:
        try:
            printed = process.communicate()[0]
        except BaseException:
            with suppress(ProcessLookupError, PermissionError):
                if os.name == "posix":
                    os.killpg(process.pid, signal.SIGKILL)
                process.kill()
            process.communicate()  # The pipe closes once the last child has gone.
            raise
    return process.returncode, printed
