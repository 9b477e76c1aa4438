"""Running a graph on Dask's current scheduler, and keeping its results where they are."""

import contextlib
import uuid
from concurrent.futures import CancelledError
from typing import Any

from dask.base import get_scheduler
from dask.task_spec import DataNode

Handle = Any  # a kept result, which a Task takes as an argument


class Local:
    """The threaded and the synchronous scheduler: results are plain objects."""

    losses: tuple[type[BaseException], ...] = ()  # what it raises when results have gone with a worker

    def __init__(self, get: Any) -> None:
        self.get = get

    def waiting(self) -> contextlib.AbstractContextManager[Any]:
        """The context in which to wait for results."""
        return contextlib.nullcontext()

    def keep(self, graph: Any, keys: list[Any]) -> list[Handle]:
        return [DataNode(key, value) for key, value in zip(keys, self.get(graph, keys), strict=True)]

    def fetch(self, handle: Handle) -> Any:
        return handle.value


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

    def keep(self, graph: Any, keys: list[Any]) -> list[Handle]:
        return self.client.get(graph, keys, sync=False)

    def fetch(self, handle: Handle) -> Any:
        return handle.result()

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
