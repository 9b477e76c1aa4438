"""Memory that one thread's tasks of chunked TV use in turn. Fresh pages would cost as much as the steps on them."""

import threading
import weakref
from typing import Any

import numpy as np

from ...kernels.runtime.lanes import aligned
from ...kernels.runtime.types import Floats


class Workspace:
    """It lives as long as any chunk that was made in it, and so no longer than the solve."""

    def __init__(self) -> None:
        self._arrays: dict[str, Floats] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Workspace, ()  # a chunk that is sent or spilled leaves the memory behind

    def array(self, name: str, size: int, dtype: Any) -> Floats:
        """Aligned, and holding anything."""
        held = self._arrays.get(name)
        if held is None or held.size < size or held.dtype != np.dtype(dtype):
            held = self._arrays[name] = aligned(size, dtype)
        return held[:size]


_by_thread: weakref.WeakValueDictionary[int, Workspace] = weakref.WeakValueDictionary()


def own_workspace() -> Workspace:
    return _by_thread.setdefault(threading.get_ident(), Workspace())
