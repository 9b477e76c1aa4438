"""The connected sets on which an answer is constant."""

import numpy as np

from ..cuts.joining import Level, join_all
from ..cuts.network import Network
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy
from ..runtime.types import Floats, Indices


@branchy
def _number_and_level(labels: Indices, x: Floats) -> None:
    """`number_roots` of cuts/components.py, which in the same pass gives each node the x of its root."""
    count = 0
    for node in range(labels.size):
        lower = unsigned(labels[node])
        x[node] = x[lower]
        if lower == node:
            labels[node] = count
            count += 1
        else:
            labels[node] = labels[lower]


def label_plateaus(net: Network, x: Floats, y: Floats) -> Indices:
    """Number the connected sets where x is equal to rounding, by first node, and make x equal on them."""
    labels = np.arange(net.size, dtype=np.int32)
    join_all(net, Level(x, y), labels)
    _number_and_level(labels, x)
    return labels
