"""Running a graph on Dask's current scheduler, and keeping its results where they are."""

import contextlib
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from dask.base import get_scheduler
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, TaskRef

from ..solvers.protocol import Iterate

Graph = dict[Any, Any]
Handle = Any  # a kept result, which a Task takes as an argument
STARTS = 3  # a run begins again when it loses chunks with a worker


class Worker(NamedTuple):
    memory: float  # its limit in bytes, which its threads share
    threads: int


class Local:
    """The threaded and the synchronous scheduler: results are plain objects."""

    losses: tuple[type[BaseException], ...] = ()  # what it raises when results have gone with a worker

    def __init__(self, get: Any) -> None:
        self.get = get

    def waiting(self) -> contextlib.AbstractContextManager[Any]:
        """The context in which to wait for results."""
        return contextlib.nullcontext()

    def keep(self, graph: Graph, wanted: Iterable[TaskRef]) -> list[Handle]:
        keys = [task.key for task in wanted]
        return [DataNode(key, value) for key, value in zip(keys, self.get(graph, keys), strict=True)]

    def fetch(self, handle: Handle) -> Any:
        return handle.value

    def workers(self) -> list[Worker]:
        from distributed.system import MEMORY_LIMIT

        return [Worker(MEMORY_LIMIT, CPU_COUNT)]

    def restarting(self, run: Callable[[], Iterator[Iterate]], call: str, name: str) -> Iterator[Iterate]:
        """The iterates of `run`, which begins again if results are lost. `name` is that of the call's array."""
        for start in range(1, STARTS + 1):
            try:
                yield from run()
                return
            except self.losses as error:
                if start == STARTS:
                    raise RuntimeError(
                        f"{call} lost chunks of {name} with a worker, in each of {STARTS} attempts; "
                        "if the workers ran out of memory, use smaller chunks"
                    ) from error


class Cluster(Local):
    """dask.distributed: results are futures, which the workers hold or spill."""

    def __init__(self, client: Any) -> None:
        from distributed import KilledWorker

        self.client, self.losses = client, (CancelledError, KilledWorker)

    def waiting(self) -> contextlib.AbstractContextManager[Any]:
        """A caller that is itself a task gives up its worker's thread, which the chunks may need."""
        from distributed import get_worker, worker_client

        try:
            get_worker()
        except ValueError:
            return contextlib.nullcontext()
        return worker_client()

    def keep(self, graph: Graph, wanted: Iterable[TaskRef]) -> list[Handle]:
        return self.client.get(graph, [task.key for task in wanted], sync=False)

    def fetch(self, handle: Handle) -> Any:
        return handle.result()

    def workers(self) -> list[Worker]:
        """One without a limit, or one that has yet to come, is taken to be like this machine."""
        (here,) = super().workers()
        listed = self.client.scheduler_info(n_workers=-1)["workers"].values()
        return [Worker(worker["memory_limit"] or here.memory, worker["nthreads"]) for worker in listed] or [here]

    def detach(self, handles: list[Handle]) -> list[Handle]:
        """The same results as plain data, which lets the scheduler forget every task behind them.

        Each worker scatters its results to itself, so nothing moves. `handles` is emptied.
        """
        from distributed import Variable

        names = [f"sfm-jit-{uuid.uuid4().hex}" for _ in handles]
        variables = [Variable(name, self.client) for name in names]
        tasks = self.client.map(_scatter_here, handles, names)
        handles.clear()
        try:
            self.client.gather(tasks)
            return [variable.get() for variable in variables]
        finally:
            for variable in variables:
                variable.delete()


def _scatter_here(value: Any, name: str) -> None:
    from distributed import Client, Variable, get_client, get_worker

    with contextlib.ExitStack() as stack:
        client, worker = get_client(), get_worker()
        if client.status != "running":  # a worker in the user's process holds on to the first default client
            client = stack.enter_context(
                Client(worker.scheduler.address, security=worker.security, set_as_default=False)
            )
        Variable(name, client).set(client.scatter([value], hash=False)[0])


def scheduler_for(array: Any) -> Local:
    get = get_scheduler(collections=[array])
    client = getattr(get, "__self__", None)
    return Cluster(client) if hasattr(client, "scatter") else Local(get)
