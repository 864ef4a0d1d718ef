"""Run health checks in a process of their own.

In a thread, a check would hold the interpreter's lock against the model, silence the run's warnings
along with its own, and leave its memory behind.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import warnings
from typing import Any

import cloudpickle
import mne
import numpy as np
from sklearn.base import BaseEstimator

from engkit.containers import Finding
from engkit.health._check import check_for_job

# The priority falls before the imports, which take more time than many checks.
_START = """
import os, sys
if hasattr(os, "nice"):
    os.nice(10)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from engkit.live._checker import serve
serve(sys.stdin.buffer, answers)
"""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _apart() -> dict[str, Any]:
    """Return the options that keep a terminal's Ctrl-C from a new process."""
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.BELOW_NORMAL_PRIORITY_CLASS
        return {"creationflags": flags}
    return {"process_group": 0}


def _send(pipe: Any, message: object) -> None:
    pickle.dump(message, pipe, protocol=5)  # which writes an array without copying it
    pipe.flush()


def serve(questions: Any, answers: Any) -> None:
    """Answer each excerpt with its findings, until the other process closes the pipe or dies."""
    warnings.simplefilter("ignore")
    setting = pickle.load(questions)
    with contextlib.suppress(EOFError):
        while True:
            data = pickle.load(questions)
            try:
                model, info = pickle.loads(setting)
                raw = mne.io.RawArray(data, info, verbose=False)
                _send(answers, check_for_job([raw], [""], model)[0])
            except Exception as error:
                _send(answers, f"{type(error).__name__}: {error}")


class Checker:
    """A process at low priority that checks excerpts with the channels ``info`` for a model."""

    def __init__(self, model: BaseEstimator, info: mne.Info) -> None:
        self._setting: bytes | None = cloudpickle.dumps((model, info))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
            **_apart(),
        )

    def check(self, data: np.ndarray) -> list[Finding]:
        """Wait for the findings in ``(channels, times)``. Raise RuntimeError at a failure."""
        pipes: Any = self._process
        try:
            if self._setting:
                _send(pipes.stdin, self._setting)
                self._setting = None
            _send(pipes.stdin, data)
            answer = pickle.load(pipes.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise RuntimeError("the process that checks it has ended") from error
        if isinstance(answer, str):
            raise RuntimeError(answer)
        return list(answer)

    def kill(self) -> None:
        """End the process, and with it a `check` that another thread waits for."""
        self._process.kill()

    def close(self) -> None:
        """End the process, and close its pipes."""
        with contextlib.suppress(OSError), self._process:
            self.kill()
        self._process.wait()
