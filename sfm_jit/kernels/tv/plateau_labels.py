"""The connected sets on which an answer is constant."""

from ..cuts.network import Network, head, linked, lower_slots
from ..runtime.indexing import union, unsigned
from ..runtime.jit import kernel
from ..runtime.tolerances import ROUNDING
from ..runtime.types import Floats, Indices


@kernel
def label_plateaus(net: Network, x: Floats, y: Floats, labels: Indices) -> None:
    """Number the connected sets where x is equal to rounding, by first node, and make x equal on them.

    A huge y at one end of an edge does not excuse a jump at the other.
    """
    for node in range(net.size):
        labels[node] = root = node
        for slot in lower_slots(net, node):
            other = head(net, node, slot)
            if other < node and labels[other] != root:
                near, far = min(abs(y[node]), abs(y[other])), max(abs(y[node]), abs(y[other]))
                size = abs(x[node]) + abs(x[other]) + near + (min(far, 1024 * near) if near else far)
                if abs(x[node] - x[other]) <= ROUNDING * size and linked(net, node, slot):
                    root = union(labels, root, other)
    count = 0
    for node in range(net.size):
        lower = unsigned(labels[node])
        x[node] = x[lower]
        labels[node] = count if lower == node else labels[lower]
        count += lower == node
