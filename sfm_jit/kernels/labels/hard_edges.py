"""Labels that cut no edge of infinite weight."""

import numpy as np

from ..cuts.network import Network, capacity, head, slots
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline
from ..runtime.types import Floats, Indices, Mask


@inline
def _is_too_low(net: Network, table: Floats, labels: Indices, node: int) -> bool:
    """Whether a hard edge leads to a higher label that is at a distance."""
    own = unsigned(labels[node])
    for slot in slots(net, node):
        other = unsigned(labels[head(net, node, slot)])
        if capacity(net, node, slot, 1) == np.inf and other > own and table[own, other] > 0:
            return True
    return False


@branchy
def raise_labels(net: Network, table: Floats, allowed: Mask, labels: Indices, stack: Indices, waits: Mask) -> int:
    """From labels of 0, raise each node that has a forbidden label or is too low. Return one that runs out, or -1.

    At first `stack` lists all nodes, and `waits` is True.
    """
    top = net.size
    while top > 0:
        top -= 1
        node = unsigned(stack[top])
        waits[node] = False
        before = labels[node]
        while not allowed[unsigned(labels[node]), node] or _is_too_low(net, table, labels, node):
            labels[node] += 1
            if labels[node] == len(table):
                return node
        if labels[node] == before:
            continue
        for slot in slots(net, node):
            other = head(net, node, slot)
            if capacity(net, node, slot, 1) == np.inf and not waits[other]:
                waits[other] = True
                stack[top] = other
                top += 1
    return -1
