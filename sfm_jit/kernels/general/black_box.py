"""Greedy vertices of functions that are not tables."""

from collections.abc import Callable

from ..runtime.indexing import unsigned
from ..runtime.jit import calling_back, kernel
from ..runtime.types import Floats, Indices, Mask


@calling_back
def chain_values(function: Callable[[Mask], float], mask: Mask, order: Indices, values: Floats) -> None:
    """The values of a compiled function as the elements of `order` join the flat `mask`."""
    flat = mask.reshape(-1)
    for k in range(order.size):
        flat[order[k]] = True
        values[k] = function(mask.copy())


@kernel
def permute_upper(matrix: Floats, order: Indices, permuted: Floats) -> None:
    """The upper triangle of `matrix[order][:, order]`, ready for a Cholesky factorisation."""
    for row in range(order.size):
        source = matrix[unsigned(order[row])]
        for column in range(row, order.size):
            permuted[row, column] = source[unsigned(order[column])]
