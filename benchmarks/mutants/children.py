"""Work in a forked child, which starts with everything imported and leaves nothing behind."""

import os
import pickle
import resource
import signal
import traceback
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
_MEMORY_BYTES = 4 << 30


def cpu_s() -> float:
    """Of this process and all its finished children."""
    return sum(os.times()[:4])


def in_child(work: Callable[[], T], limit_s: float) -> T | None:
    """What `work` returns, or None if it takes more CPU time than `limit_s`."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
            signal.setitimer(signal.ITIMER_PROF, limit_s)
            with open(writer, "wb") as pipe:
                pickle.dump(work(), pipe)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    os.close(writer)
    with open(reader, "rb") as pipe:
        answer = pipe.read()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status not in (0, -signal.SIGPROF):
        raise ChildProcessError(f"a child ended with status {status}")
    return pickle.loads(answer) if status == 0 else None
