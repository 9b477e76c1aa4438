"""A CSR matrix times a vector, on all threads."""

from ..runtime.indexing import unsigned
from ..runtime.jit import summing
from ..runtime.types import Floats, Indices, Longs


@summing
def multiply_rows(
    first: Longs, columns: Indices, entries: Floats, x: Floats, product: Floats, worker: int, workers: int
) -> None:
    """Each worker takes the rows that start in its share of the entries."""
    low, high = (entries.size + 1) * worker // workers, (entries.size + 1) * (worker + 1) // workers
    for row in range(product.size):
        if low <= first[row] < high:
            places, values = columns[first[row] : first[row + 1]], entries[first[row] :]
            total = 0.0
            for k in range(places.size):
                total += values[k] * x[unsigned(places[k])]
            product[row] = total
