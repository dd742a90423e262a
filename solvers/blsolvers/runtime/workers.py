"""Where tasks run: in this process, in local processes, on an executor, or on a Dask cluster."""

import asyncio
import math
import threading
import time
import uuid
import warnings
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Protocol, runtime_checkable

import cloudpickle

from blsolvers.backends.scip import one_scip_process
from blsolvers.backends.threads import one_thread
from blsolvers.problem import Budget, LowerLevel, Outcome, OutOfTime, Task
from blsolvers.runtime.processes import process_pool

_PROBLEMS_KEPT = 4
_POOL_RESTARTS = 3
_MOST_SHARES = 64  # for an executor, which does not tell its size
_SECONDS_BETWEEN_LOOKS = 1.0
_SECONDS_WITHOUT_WORKERS = 10.0  # long enough for a nanny to restart one
_lower_levels: OrderedDict[str, LowerLevel] = OrderedDict()
_one_at_a_time = threading.Lock()  # neither CasADi nor a Pyomo model may be shared between threads


@runtime_checkable
class DaskClient(Protocol):
    """As much as tells one, without importing Dask."""

    submit: Callable[..., Any]
    scheduler_info: Callable[..., Any]


Team = int | Executor | DaskClient  # a number is of local processes


class WorkersLost(Exception):
    """The workers cannot go on. What was found so far still stands."""


class Job(NamedTuple):
    task: Task
    allowance: int
    reserve: float = 0.0  # seconds before the deadline in which only the followers are solved


class Workers(ABC):
    count = 1  # among which one task's work is worth sharing

    @abstractmethod
    def map(self, jobs: Sequence[Job], deadline: float) -> Iterator[Outcome]:
        """The outcomes in the jobs' order. Raises OutOfTime at the deadline, on time.monotonic()'s clock."""

    def close(self) -> None:
        return


class ThisProcess(Workers):
    def __init__(self, lower: LowerLevel, threads: int = 1) -> None:
        self._lower, self._threads = lower, threads

    def map(self, jobs: Sequence[Job], deadline: float) -> Iterator[Outcome]:
        for task, allowance, reserve in jobs:
            yield task.carry_out(self._lower, Budget(allowance, deadline, reserve, threads=self._threads))


def _install(key: str, pickled: bytes) -> None:
    _lower_levels[key] = cloudpickle.loads(pickled)
    while len(_lower_levels) > _PROBLEMS_KEPT:
        _lower_levels.popitem(last=False)


def _work(key: str, pickled: bytes | None, job: Job, seconds: float) -> Outcome | None:
    """None asks for the problem, which this worker has not been sent."""
    budget = Budget(job.allowance, time.monotonic() + seconds, job.reserve)
    with _one_at_a_time:
        if key not in _lower_levels:
            if pickled is None:
                return None
            _install(key, pickled)
        with one_thread(), one_scip_process():
            return job.task.carry_out(_lower_levels[key], budget)


class OnExecutor(Workers):
    """An executor cannot address its workers, so the problem goes only with a job that came back for it."""

    count = _MOST_SHARES

    def __init__(self, lower: LowerLevel, executor: Any) -> None:
        self._executor, self._key, self._pickled = executor, uuid.uuid4().hex, cloudpickle.dumps(lower)

    def _submit(self, job: Job, deadline: float, with_problem: bool = False) -> Any:
        pickled = self._pickled if with_problem else None
        return self._executor.submit(_work, self._key, pickled, job, deadline - time.monotonic())

    def map(self, jobs: Sequence[Job], deadline: float) -> Iterator[Outcome]:
        futures: list[Any] = []
        try:
            futures += (self._submit(job, deadline) for job in jobs)
            for job in jobs:
                outcome = self._await(futures[0], deadline)
                for with_problem in (False, True):
                    if outcome is None:
                        futures[0] = self._submit(job, deadline, with_problem)
                        outcome = self._await(futures[0], deadline)
                del futures[0]
                assert outcome is not None
                yield outcome
        except OutOfTime:
            raise
        except (Exception, asyncio.CancelledError) as error:
            raise WorkersLost(f"{type(error).__name__}: {error}".removeprefix("WorkersLost: ")) from error
        finally:
            self._abandon(futures)

    def _await(self, future: Any, deadline: float) -> Outcome | None:
        while (seconds := deadline - time.monotonic()) > 0 or future.done():
            with suppress(TimeoutError):
                return future.result(min(max(seconds, 1e-3), _SECONDS_BETWEEN_LOOKS))
            if seconds <= 0:
                break
            self._require_workers()
        raise OutOfTime

    def _require_workers(self) -> None:
        """An executor tells of its own accord when it has none."""

    def _abandon(self, futures: list[Any]) -> None:
        for future in futures:
            with suppress(Exception):  # whatever holds them may be gone
                future.cancel()


class OnDask(OnExecutor):
    """The problem is a task's result, which the scheduler brings to each worker once and can remake."""

    def __init__(self, lower: LowerLevel, client: Any) -> None:
        super().__init__(lower, client)
        self._shared: Any = None
        self._last_seen = math.inf  # a worker; the first is awaited for as long as it takes

    def map(self, jobs: Sequence[Job], deadline: float) -> Iterator[Outcome]:
        for outcome in super().map(jobs, deadline):
            self._last_seen = time.monotonic()
            yield outcome

    def _require_workers(self) -> None:
        """Dask itself would wait for new ones for ever."""
        if self._executor.status in ("closing", "closed"):
            raise WorkersLost("the Dask client was closed.")
        with suppress(OSError):  # the scheduler is gone too
            if self._executor.sync(self._executor.scheduler.ncores, callback_timeout=_SECONDS_BETWEEN_LOOKS):
                self._last_seen = time.monotonic()
        if time.monotonic() > self._last_seen + _SECONDS_WITHOUT_WORKERS:
            raise WorkersLost(f"the cluster has had no worker for {_SECONDS_WITHOUT_WORKERS:g} s.")

    def _submit(self, job: Job, deadline: float, with_problem: bool = False) -> Any:
        if self._shared is None:
            with warnings.catch_warnings():  # scattered data would be lost with its worker
                warnings.filterwarnings("ignore", "Sending large graph")
                name = f"blmodels-problem-{self._key}"
                self._shared = self._executor.submit(bytes, self._pickled, key=name)
        # Dask looks for futures inside tuples and dataclasses, rebuilding them; a closure is left alone.
        key, seconds = self._key, deadline - time.monotonic()
        work = lambda pickled: _work(key, pickled, job, seconds)  # noqa: E731
        return self._executor.submit(work, self._shared, pure=False)

    def close(self) -> None:
        if self._shared is not None:
            self._shared.release()


class LocalProcesses(OnExecutor):
    """Each process gets the problem as it starts. A pool that loses one is replaced."""

    def __init__(self, lower: LowerLevel, count: int) -> None:
        super().__init__(lower, None)
        self.count, self._restarts = count, 0
        self._start()

    def _start(self) -> None:
        self._executor = process_pool(self.count, partial(_install, self._key, self._pickled))

    def map(self, jobs: Sequence[Job], deadline: float) -> Iterator[Outcome]:
        done = 0
        while done < len(jobs):
            try:
                for outcome in super().map(jobs[done:], deadline):
                    done += 1
                    yield outcome
            except WorkersLost as loss:
                self._restarts += 1
                if self._restarts > _POOL_RESTARTS or not isinstance(loss.__cause__, BrokenExecutor):
                    raise
                self.close()
                self._start()

    def _abandon(self, futures: list[Any]) -> None:
        """`close` ends them, and loky stumbles over a cancelled future when it does."""

    def close(self) -> None:
        self._executor.shutdown(wait=True, kill_workers=True)


def workers_for(lower: LowerLevel, workers: Team) -> Workers:
    if isinstance(workers, DaskClient):
        return OnDask(lower, workers)
    if isinstance(workers, Executor):
        return OnExecutor(lower, workers)
    if workers == 1 or lower.prefers_threads:
        return ThisProcess(lower, int(workers))
    try:
        return LocalProcesses(lower, int(workers))
    except OSError as error:  # the result is the same without them
        warnings.warn(f"No worker process could start ({error}), so this one works alone.", stacklevel=1)
        return ThisProcess(lower)
