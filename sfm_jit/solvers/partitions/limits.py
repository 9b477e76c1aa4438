"""Making a partition obey `min_size` and `n_pieces`."""

from collections.abc import Iterator

import numpy as np

from ...kernels.partitions import samples
from ...kernels.partitions.samples import SIZE
from ..protocol import PartitionProblem
from .partition import Pieces, best_of, common_keys

REFINEMENTS = 12  # of the weights, by a quarter each, in search of enough pieces


def possible_counts(problem: PartitionProblem) -> tuple[int, int]:
    """Bounds on the number of pieces. On a chain without infinite edges, each count between them is possible."""
    parts, count = problem.cut.components()
    most = int(np.maximum(np.bincount(parts) // problem.min_size, 1).sum())
    if problem.cut.heaviest() == np.inf:
        most = min(most, problem.cut.mapped(lambda weights: 1.0 * np.isinf(weights)).components()[1])
    return count, most


def _grown(current: Pieces) -> Pieces:
    """The small pieces take nodes from their neighbours. Those that cannot take enough merge."""
    problem, labels = current.problem, current.labels.copy()
    sizes = current.table[:, SIZE].astype(np.int64)
    samples.grow_small(problem.cut.network, labels, sizes, problem.min_size, np.empty(labels.size + 1, np.int32))
    return Pieces.of(problem, labels).merged(0.0, problem.min_size)


def _large_enough(current: Pieces) -> Pieces:
    """The best of three ways: all small pieces merge, all grow, or those grow that lack fewer nodes than they have."""
    problem = current.problem
    if current.table[:, SIZE].min(initial=problem.min_size) >= problem.min_size:
        return current
    without_specks = current.merged(0.0, problem.min_size // 2 + 1)
    ways = current.merged(0.0, problem.min_size), _grown(current), _grown(without_specks)
    if problem.n_pieces is not None:
        return max(ways, key=lambda pieces: (min(pieces.count, problem.n_pieces or 0), -pieces.value))
    return best_of(*(pieces.merged() for pieces in ways))


def _along_a_tree(problem: PartitionProblem) -> Pieces:
    """As many pieces as a depth-first tree allows: from the leaves up, each subtree that is large enough is one."""
    from scipy import sparse
    from scipy.sparse.csgraph import depth_first_order

    size, edges = len(problem.y), problem.cut.contracted(np.arange(len(problem.y), dtype=np.int32), len(problem.y))
    roots = np.unique(problem.cut.components()[0], return_index=True)[1].astype(np.int32)
    ends = np.r_[edges.tails, np.full(roots.size, size, np.int32)], np.r_[edges.heads, roots]
    order, parent = depth_first_order(sparse.csr_array((np.ones(ends[0].size), ends), (size + 1,) * 2), size, False)
    order, parent, below, keys = order[1:].tolist(), parent.tolist(), [1] * (size + 1), list(range(size + 1))
    for node in reversed(order):
        below[parent[node]] += below[node] * (below[node] < problem.min_size)
    for node in order:
        keys[node] = keys[parent[node]] if below[node] < problem.min_size else node
    return Pieces.of(problem, np.array(keys[:size], np.int32)).merged(0.0, problem.min_size)


def _finer(current: Pieces) -> Iterator[Pieces]:
    """Partitions of ever more pieces. At first they keep the borders of this one, which cuts have straightened."""
    problem = current.problem
    yield current
    single = Pieces.singletons(problem)
    single = single.joined(single.graph.forward >= problem.hard_weight)
    for count in range(1, REFINEMENTS):
        fine = single.fused(4.0**-count)
        yield _large_enough(Pieces.of(problem, common_keys(current.labels, fine.labels)))
    yield single.merged(0.0, problem.min_size)
    yield _along_a_tree(problem)


def allowed(current: Pieces) -> Pieces:
    wanted, current = current.problem.n_pieces, _large_enough(current)
    if wanted is None:
        return current
    found = next((pieces for pieces in _finer(current) if pieces.count >= wanted), None)
    if found is None:
        raise ValueError(f"n_pieces is {wanted}, but the search found no partition into so many pieces of min_size")
    while found.count > wanted:  # in stages, since the gains within one are only bounds
        found = found.merged_once(1.0, found.labels.size + 1, (found.count - wanted + 3) // 4)
    return found
