"""The weight of the subtree that spans the chosen leaves.

The leaves come first, every node comes before its parent, and the root is last, with parent -1.
"""

from ..runtime.indexing import at, find
from ..runtime.jit import inline, kernel, subroutine
from ..runtime.types import Floats, Indices
from .scratch import Scratch

NONE = -1


@inline
def greedy(weights: Floats, parent: Indices, order: Indices, vertex: Floats, spanned: Indices) -> None:
    spanned[: weights.size] = False
    for leaf in order:
        node, vertex[leaf] = leaf, 0.0
        while node != NONE and not spanned[node]:
            vertex[leaf] += weights[node]
            spanned[node], node = True, parent[node]


@inline
def _meld(value: Floats, left: Indices, right: Indices, one: int, other: int) -> int:
    """Join two skew heaps (Sleator and Tarjan 1986), which have their largest value on top."""
    top = last = NONE
    while one != NONE or other != NONE:
        if one == NONE or (other != NONE and value[other] > value[one]):
            one, other = other, one
        if last == NONE:
            top = one
        else:
            left[last] = one
        if other == NONE:
            break
        last, one = one, right[one]
        right[last] = left[last]
    return top


@subroutine
def prox(weights: Floats, parent: Indices, supply: Floats, mass: Floats, x: Floats, work: Scratch) -> None:
    """From the leaves up, each node takes its weight off the highest leaves below it, which level out.

    The proximal maps of nested maxima compose in this order (Jenatton, Mairal, Obozinski and Bach 2011).
    """
    left, right, heap, leader, weight = work.ints[0], work.ints[1], work.ints[2], work.ints[3], work.reals[0]
    heap[: weights.size] = NONE
    for leaf in range(x.size):
        heap[leaf] = leader[leaf] = leaf
        left[leaf] = right[leaf] = NONE
        x[leaf], weight[leaf] = supply[leaf] / at(mass, leaf), at(mass, leaf)
    for node in range(weights.size):
        top = heap[node]
        total, rest = x[top] * weight[top] - weights[node], _meld(x, left, right, left[top], right[top])
        while rest != NONE and x[rest] * weight[top] >= total:
            total, leader[rest] = total + x[rest] * weight[rest], top
            weight[top] += weight[rest]
            rest = _meld(x, left, right, left[rest], right[rest])
        x[top], left[top], right[top] = total / weight[top], rest, NONE
        if parent[node] != NONE:
            heap[parent[node]] = _meld(x, left, right, heap[parent[node]], top)
    for leaf in range(x.size):
        x[leaf] = x[find(leader, leaf)]


@kernel
def lift_minimum(parent: Indices, values: Indices) -> None:
    """Give each node the least of the values below it."""
    for node in range(parent.size):
        if parent[node] != NONE:
            values[parent[node]] = min(values[parent[node]], values[node])
