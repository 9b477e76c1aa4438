"""Indices, arrays that may hold one entry for all, and union-find forests."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from .jit import generated, inline
from .types import MAX_INDEX, Floats, Indices

CHUNK = 4096  # sums are taken over fixed chunks, so that they do not depend on the thread count
WORD = 48  # nodes whose tests a vectorised loop gathers as the bits of an integer


def _masked(_: Any, index: Any) -> Any:
    return numba.int64(numba.int64), lambda _, builder, __, args: builder.and_(args[0], args[0].type(MAX_INDEX))


@generated(_masked)
def unsigned(index: Any) -> int:
    """A valid index, in a form that tells LLVM to drop the test for negative ones."""
    return np.int64(index) & MAX_INDEX  # type: ignore[return-value]


def _all_ones(_: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.IntType(64)
        mask = builder.sext(args[0], kind)
        return builder.asm(ir.FunctionType(kind, [kind]), "", "=r,0", [mask], False)  # empty: it returns its argument

    return numba.int64(numba.boolean), generate


@generated(_all_ones)
def all_ones(condition: Any) -> int:
    """-1 if it holds, else 0, to mask integers with. LLVM cannot see through it, and so cannot bring back a branch.

    So `b + ((a - b) & all_ones(condition))` is `a if condition else b`, for a condition that cannot be predicted.
    """
    return -int(bool(condition))


def _lowest_bit(_: Any, bits: Any) -> Any:
    return numba.int64(numba.int64), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)


@generated(_lowest_bit)
def lowest_bit(bits: int) -> int:
    """The place of the lowest bit that is set. One must be."""
    return (int(bits) & -int(bits)).bit_length() - 1


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entry = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        to_read, in_all_caches, as_data = map(cgutils.int32_t, (0, 3, 1))
        given = [builder.bitcast(entry, cgutils.voidptr_t), to_read, in_all_caches, as_data]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), given)
        return context.get_dummy_value()

    return numba.none(array, numba.int64), generate


@generated(_prefetch)
def prefetch(array: Any, index: int) -> None:
    """Start to bring an entry into the cache. The index need not be valid."""


@inline
def share(count: int, worker: int, workers: int) -> tuple[int, int]:
    """The range of `count` items that falls to one worker."""
    return unsigned(count * unsigned(worker) // workers), count * (unsigned(worker) + 1) // workers


@inline
def at(values: Floats, index: int) -> float:
    """An entry of an array that has just one if all are equal."""
    return values[min(index, values.size - 1)]


@inline
def find(link: Indices, node: int) -> int:
    """The root of a node in a union-find forest."""
    while link[node] != node:
        link[node] = link[unsigned(link[node])]
        node = unsigned(link[node])
    return node


@inline
def union(link: Indices, root: int, other: int) -> int:
    """Join two trees under the lower root, so that all links point to lower indices."""
    other = find(link, other)
    link[max(root, other)] = min(root, other)
    return min(root, other)
