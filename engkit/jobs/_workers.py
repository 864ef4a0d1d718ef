"""Run joblib's tasks on this computer's cores or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
# Or four for each core. Each process takes some 200 MB.
_MOST_JOBS = 64


def _cores(on_done: Callable[[int], Any]) -> Any:
    from joblib.parallel import LokyBackend

    class Cores(LokyBackend):
        def batch_completed(self, batch_size: int, duration: float) -> None:
            on_done(batch_size)
            super().batch_completed(batch_size, duration)

    return Cores()


def _cluster(client: Any, on_done: Callable[[int], Any]) -> Any:
    from joblib._dask import DaskDistributedBackend

    class Cluster(DaskDistributedBackend):
        def batch_completed(self, batch_size: int, duration: float) -> None:
            on_done(batch_size)
            super().batch_completed(batch_size, duration)

        def effective_n_jobs(self, n_jobs: int) -> int:
            try:
                # With 1, joblib would work here and leave the cluster's only worker idle.
                return max(super().effective_n_jobs(n_jobs), 2)
            except TimeoutError:
                raise TimeoutError(
                    f"The Dask scheduler had no worker for {_WORKER_SECONDS} s. Start some with "
                    "dask worker, and run the command again."
                ) from None

        def submit(self, func: Any, callback: Any = None) -> Any:
            # joblib is not told when a task kills its workers, and would wait for ever.
            future = super().submit(func, callback)
            future.add_done_callback(lambda f: f.exception() and callback(f.exception()))
            return future

    return Cluster(client=client, wait_for_workers_timeout=_WORKER_SECONDS)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install distributed") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({str(error).rstrip('.')}). Give the address "
            "that dask scheduler prints, as in tcp://127.0.0.1:8786."
        ) from error


def _require_same_code(client: Any, needed: Any) -> None:
    """Raise unless the cluster can unpickle ``needed``: a task that it cannot stops its worker."""
    import cloudpickle

    def probe(payload: bytes) -> str:  # local, so that it travels without engkit
        import pickle

        try:
            pickle.loads(payload)
        except Exception as error:
            return repr(error)
        return ""

    payload = cloudpickle.dumps(needed)
    faults = client.run(probe, payload) | {"the scheduler": client.run_on_scheduler(probe, payload)}
    for place, fault in faults.items():
        if fault:
            raise ValueError(
                f"The cluster cannot load the model: {place} gives {fault}. Install the same "
                "engkit and plugins on every machine."
            )


@contextmanager
def workers(
    jobs: int, scheduler: str | None, needed: Any, on_done: Callable[[int], Any] = int
) -> Iterator[int]:
    """Send joblib's tasks to processes or a cluster, and yield the ``n_jobs`` to give it.

    ``needed`` holds the objects that the tasks will carry, to try the cluster on. ``on_done`` gets
    the number of tasks whenever workers finish some, so with one job it is never called.
    """
    from joblib import cpu_count, effective_n_jobs, parallel_config

    if jobs == 0:
        raise ValueError("--jobs is 1 or more, or -1 for every core; got 0.")
    if jobs > (most := max(4 * cpu_count(), _MOST_JOBS)):
        raise ValueError(f"--jobs is at most {most} here, with {cpu_count()} cores; got {jobs}.")
    if scheduler is not None:
        with _connect(scheduler) as client, parallel_config(_cluster(client, on_done), n_jobs=-1):
            effective_n_jobs(-1)  # waits for a worker
            _require_same_code(client, needed)
            yield -1
    elif effective_n_jobs(jobs) == 1:
        yield 1
    else:
        with parallel_config(_cores(on_done)):
            yield jobs


def worker_died(error: BaseException) -> bool:
    """Return whether a task's process ended under it, as when memory runs out."""
    return type(error).__name__ in ("TerminatedWorkerError", "KilledWorker")
