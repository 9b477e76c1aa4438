"""Jumps that rounding has left in the wrong direction. Across a heavy arc even those cost much, or inf."""

import numpy as np

from ..cuts.network import Network, head, residual, slots
from ..runtime.indexing import unsigned
from ..runtime.jit import branchy
from ..runtime.sorting import ranking
from ..runtime.types import Floats, Indices, Mask


@branchy
def _raise_in_order(net: Network, flow: Floats, x: Floats, order: Indices, stack: Indices, is_final: Mask) -> None:
    """`order` lists the nodes by decreasing x, and `is_final` is False."""
    for start in order:
        if is_final[unsigned(start)]:
            continue
        is_final[unsigned(start)] = True
        stack[0] = start
        top = 1
        while top > 0:
            top -= 1
            node = unsigned(stack[top])
            for slot in slots(net, node):
                other = head(net, node, slot)
                if not is_final[other] and residual(net, flow, node, slot, 1) > 0:
                    x[other] = x[node]
                    is_final[other] = True
                    stack[top] = other
                    top += 1


def raise_inversions(net: Network, flow: Floats, x: Floats) -> None:
    """Raise x as little as possible, so that it falls only along saturated arcs."""
    _raise_in_order(net, flow, x, ranking(x)[0], np.empty(net.size, np.int32), np.zeros(net.size, np.bool_))
