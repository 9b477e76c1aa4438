"""The outer loop of push-relabel, on a cut plus any groups (Ene, Nguyen and Végh 2017, Algorithm 1)."""

from collections.abc import Iterator

import numpy as np

from ...kernels.cuts.network import Csr, Network
from ...kernels.runtime import jit
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.types import Floats
from ...kernels.sums.auxiliary_graph import Bases, Graph, index_places, measure_excess
from ...kernels.sums.groups import Groups, add_members
from ...kernels.sums.push_relabel import discharge, gather, new_labels, relabel_all
from ..protocol import MOST_ITERATIONS
from .exchange_oracle import UNASKED


def connect(
    net: Network, flow: Floats, groups: Groups, shares: Floats, least_magnitude: float, is_whole: bool
) -> tuple[Bases, Graph]:
    """The auxiliary graph over a cut's flow and the groups' bases, which it will change in place."""
    sizes, reach = np.diff(groups.first), np.zeros(net.size)
    owner, order, places = np.empty((3, shares.size), np.int32)
    magnitude, version, listed = np.empty(sizes.size), np.ones(sizes.size, np.int64), np.zeros(shares.size, np.int64)
    longest = int(max(sizes.max(initial=0), (groups.stop - groups.start).max(initial=0))) + 16
    first, work, spare = np.zeros(net.size + 2, np.int32), np.empty((4, longest)), np.empty(longest, np.int32)
    bases = Bases(groups, shares, owner, order, magnitude, version, listed, first, places, work, spare, UNASKED)
    index_places(bases)
    degree = np.diff(net.first).max() if isinstance(net, Csr) else net.step.size
    add_members(groups.members, np.repeat(sizes * 1.0, sizes), 1.0, reach)
    arcs, side = np.zeros((3, degree + int(reach.max()) + 1), np.int32), np.empty(net.size, np.int8)
    excess, magnitudes = np.empty(net.size), np.empty(net.size)
    return bases, Graph(flow, excess, magnitudes, side, arcs, np.zeros(1, np.int64), least_magnitude, is_whole)


def push_and_relabel(
    net: Network, bases: Bases, graph: Graph, costs: Floats, way: int, scaling: bool
) -> Iterator[bool]:
    """Yield whether it is done, whenever a budget is spent or it is. `graph.side` then marks the nodes with a path."""
    labels = new_labels(net.size)
    in_threads(measure_excess, workers(net.size), net, bases, graph, costs)
    period, spent = 32 * (2 * net.size + bases.shares.size + graph.flow.size // 4), 0
    for _ in range(MOST_ITERATIONS):
        relabel_all(net, bases, graph, labels, way)
        most = float((way * graph.excess)[graph.side != 0].max(initial=0))
        done = not 0 < most < np.inf
        if done or spent > jit.WORK_BUDGET:
            yield done
            if done:
                return
            spent = 0
        delta, left = 2.0 ** np.ceil(np.log2(most)) if scaling else np.inf, period
        while left > 0 and gather(graph, labels, way, delta / 2 if scaling else 0.0, scaling):
            while left > 0 and not discharge(net, bases, graph, labels, way, delta, min(left, jit.WORK_BUDGET)):
                left -= int(graph.work[0])
            left, delta = left - int(graph.work[0]) - net.size, delta / 2
        spent += 2 * period - left
