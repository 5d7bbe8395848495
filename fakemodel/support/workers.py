"""Running tasks on threads, processes or a Dask cluster. Results come in the order of the tasks."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from typing import Any, TypeVar

from fakemodel.errors import FakemodelError, InputError
from fakemodel.support.extras import require
from fakemodel.support.records import log
from fakemodel.support.wording import printable, quote
from fakemodel.version import __version__

Result = TypeVar("Result")


# What Slurm, Grid Engine, LSF and PBS grant a job. HTCondor says it through OMP_NUM_THREADS.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "LSB_DJOB_NUMPROC", "PBS_NUM_PPN", "NCPUS")


def local_cores() -> int:
    """Those that this job may use: by its affinity, its container's quota, and what a batch system granted."""
    import loky

    names = [*_GRANTS, *(["OMP_NUM_THREADS"] if "_CONDOR_SCRATCH_DIR" in os.environ else [])]
    granted = [int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()]
    return max(1, min([int(loky.cpu_count()), *granted]))


def _prepare_process(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _remote(version: str, function: Callable[..., Result], shared: Any, task: Any) -> Result:
    if version != __version__:
        raise InputError(f"a Dask worker has fakemodel {__version__}, but this machine has {version}")
    return function(shared, task)


class _Parcel:
    """Keeps Dask from looking inside a value."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def open(self) -> Any:
        return self.content


class Pool:
    """``scheduler`` is a Dask address or ``Client``. Without one, local threads or ``processes`` are used."""

    def __init__(self, workers: int | None = None, scheduler: Any = None, processes: bool = False) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers must be at least 1, not {workers}")
        self._workers, self.scheduler, self.processes = workers, scheduler, processes
        self._stack = ExitStack()
        self._executor: Any = None
        self._crashes: tuple[type[BaseException], ...] = (BrokenExecutor,)

    @cached_property
    def workers(self) -> int:
        import multiprocessing

        if (
            self.processes and multiprocessing.current_process().daemon
        ):  # as in a pool, it may start no process
            return 1
        return self._workers or local_cores()

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _start(self) -> Any:
        if self.scheduler is not None:
            distributed = require("distributed", "cluster")
            self._crashes = (distributed.KilledWorker, distributed.CancelledError, OSError)
            if not isinstance(self.scheduler, str):
                return self.scheduler
            try:
                return self._stack.enter_context(
                    distributed.Client(self.scheduler, timeout=15, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"no Dask scheduler at {quote(self.scheduler)}: {printable(error)}"
                ) from None
        if not self.processes:
            threads = ThreadPoolExecutor(self.workers)
            self._stack.callback(threads.shutdown, cancel_futures=True)
            return threads
        import loky  # unlike multiprocessing, it needs no __main__ guard in the user's script

        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        executor = loky.ProcessPoolExecutor(
            self.workers, initializer=_prepare_process, initargs=(os.getpid(),), env=one_thread
        )
        self._stack.callback(executor.shutdown, kill_workers=True)
        return executor

    def map(
        self, function: Callable[[Any, Any], Result], shared: Any, tasks: Iterable[Any]
    ) -> Iterator[Result]:
        """``function(shared, task)`` for each task. Only a few are under way at a time, to bound memory."""
        if self.workers == 1 and self.scheduler is None:
            yield from (function(shared, task) for task in tasks)
            return
        executor = self._executor = self._executor or self._start()
        if self.scheduler is not None and not executor.nthreads():
            log.warning(
                "the Dask cluster has no workers yet; waiting for one (Ctrl-C gives up)",
                extra={"notice": True},
            )
        pending: deque[Any] = deque()
        window = 2 * self.workers
        try:
            if self.scheduler is not None:  # a task, unlike scattered data, survives the loss of a worker
                shared = executor.submit(_Parcel.open, _Parcel(shared), pure=False)
            for i, task in enumerate(tasks):
                if self.scheduler is None:
                    pending.append(executor.submit(function, shared, task))
                else:
                    window = window if i % 16 else max(16, 4 * sum(executor.nthreads().values()))
                    pending.append(executor.submit(_remote, __version__, function, shared, task, pure=False))
                while len(pending) > window:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except self._crashes as error:
            raise FakemodelError(
                f"the workers were lost ({type(error).__name__}); run the command again"
            ) from None
