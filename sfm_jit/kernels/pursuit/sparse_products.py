"""Products with a CSR matrix, on all threads."""

from typing import NamedTuple

from ..runtime.indexing import at, share, unsigned
from ..runtime.jit import branchy, inline
from ..runtime.records import record
from ..runtime.types import Floats, Indices, Longs


@inline
def _row_product(columns: Indices, entries: Floats, x: Floats) -> float:
    """Four sums side by side hide the latency of an addition. Vector gathers would be up to three times as slow."""
    first = second = third = fourth = 0.0
    blocks = columns.size // 4
    for block in range(blocks):
        k = unsigned(4 * block)
        first += entries[k] * x[unsigned(columns[k])]
        second += entries[k + 1] * x[unsigned(columns[k + 1])]
        third += entries[k + 2] * x[unsigned(columns[k + 2])]
        fourth += entries[k + 3] * x[unsigned(columns[k + 3])]
    for k in range(unsigned(4 * blocks), columns.size):
        first += entries[k] * x[unsigned(columns[k])]
    return (first + second) + (third + fourth)


@inline
def _own_rows(first: Longs, worker: int, workers: int) -> range:
    """Those that start in this worker's share of the entries."""
    places = first[first.size - 1] + 1
    low, high = places * worker // workers, places * (worker + 1) // workers
    start = stop = 0
    for row in range(first.size - 1):
        start += first[row] < low
        stop += first[row] < high
    return range(start, stop)


@branchy
def multiply_rows(
    first: Longs, columns: Indices, entries: Floats, x: Floats, product: Floats, worker: int, workers: int
) -> None:
    for row in _own_rows(first, worker, workers):
        product[row] = _row_product(columns[first[row] : first[row + 1]], entries[first[row] :], x)


@record
class Pooled(NamedTuple):
    """A matrix whose columns are the sums of another's by label. Each worker's rows begin where they do in that one."""

    starts: Longs
    stops: Longs
    labels: Indices
    sums: Floats


@branchy
def pool_columns(
    first: Longs,
    columns: Indices,
    entries: Floats,
    labels: Indices,
    pooled: Pooled,
    places: Longs,
    worker: int,
    workers: int,
) -> None:
    """`places` has a row for each worker, with a negative entry for each label. It notes where each was last listed."""
    place = places[worker]
    rows = _own_rows(first, worker, workers)
    filled = first[rows.start]
    for row in rows:
        start = filled
        for entry in range(first[row], first[row + 1]):
            label = unsigned(labels[unsigned(columns[entry])])
            if place[label] < start:
                place[label] = filled
                pooled.labels[filled] = label
                pooled.sums[filled] = 0.0
                filled += 1
            pooled.sums[place[label]] += entries[entry]
        pooled.starts[row] = start
        pooled.stops[row] = filled


@branchy
def multiply_by_gram(
    pooled: Pooled, weights: Floats, values: Floats, products: Floats, worker: int, workers: int
) -> None:
    """Add a share of Bᵀ diag(weights) B values to this worker's row of `products`. Each row of B is read once."""
    product = products[worker]
    first, stop = share(pooled.starts.size, worker, workers)
    for row in range(first, stop):
        labels = pooled.labels[pooled.starts[row] : pooled.stops[row]]
        sums = pooled.sums[pooled.starts[row] :]
        image = at(weights, row) * _row_product(labels, sums, values)
        for k in range(labels.size):
            product[unsigned(labels[k])] += image * sums[k]
