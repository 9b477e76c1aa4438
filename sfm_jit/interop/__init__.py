"""Bridges to other libraries. Each is imported only when its bridge is called."""

import importlib
from typing import Any

from . import dask
from ._graphs import from_networkx, knn_cut
from ._proximal import prox_operator

__all__ = ["dask", "from_networkx", "knn_cut", "prox_operator"]


def __getattr__(name: str) -> Any:
    """These modules import their libraries, so they are loaded only when named."""
    if name not in ("jax", "sklearn", "torch"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f".{name}", __name__)
