"""Bridges to other libraries. Each is imported only when its bridge is called."""

from . import dask
from ._graphs import from_networkx, knn_cut
from ._proximal import prox_operator

__all__ = ["dask", "from_networkx", "knn_cut", "prox_operator"]
