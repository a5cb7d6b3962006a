"""The program of one process of `Workers`: tasks on standard input, outcomes on standard output."""

from __future__ import annotations

import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import Any

from pvdaemon.errors import PvdaemonError
from pvdaemon.logs import configure_logs
from pvdaemon.memory import GC_THRESHOLD

PR_SET_PDEATHSIG = 1


def _die_with(parent: int) -> None:
    """An orphan could publish behind the back of the process that replaces its parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    if sys.platform != "linux" or ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL):
        threading.Thread(target=watch, daemon=True).start()
    if os.getppid() != parent:
        os._exit(1)


def _outcome(message: bytes) -> bytes:
    try:
        return pickle.dumps((True, pickle.loads(message)()), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        failure: Any = error
        trace = f"In the worker:\n{traceback.format_exc()}"
    try:
        pickle.loads(pickle.dumps(failure))
    except Exception:
        failure = RuntimeError(f"{type(failure).__name__}: {failure}")
    if not isinstance(failure, PvdaemonError):
        failure.add_note(trace)
    return pickle.dumps((False, failure))


def main(parent: int, niceness: int) -> None:
    _die_with(parent)
    if niceness:
        with suppress(PermissionError):  # a sandbox may forbid even lowering the priority
            os.nice(niceness)
    # Whatever a library prints must not end up among the outcomes.
    outcomes = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    configure_logs()
    gc.set_threshold(GC_THRESHOLD)
    tasks = os.fdopen(0, "rb")
    while tasks.peek(1):
        pickle.dump(_outcome(pickle.load(tasks)), outcomes)
        sys.stdout.flush()
        outcomes.flush()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
