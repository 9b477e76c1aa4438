"""A CSR matrix times a vector, on all threads."""

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy, inline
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


@branchy
def multiply_rows(
    first: Longs, columns: Indices, entries: Floats, x: Floats, product: Floats, worker: int, workers: int
) -> None:
    """Each worker takes the rows that start in its share of the entries."""
    low, high = (entries.size + 1) * worker // workers, (entries.size + 1) * (worker + 1) // workers
    for row in range(product.size):
        if low <= first[row] < high:
            product[row] = _row_product(columns[first[row] : first[row + 1]], entries[first[row] :], x)
