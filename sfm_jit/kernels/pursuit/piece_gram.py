"""AᵀA between the pieces of a partition as a sparse matrix, where AᵀA is itself a convolution."""

from functools import partial
from typing import Any

import numpy as np

from ..runtime import tuning
from ..runtime.threads import pass_workers, side_by_side
from ..runtime.types import Floats, Indices, Longs
from .run_products import KernelRows, Runs, piece_products

Matrix = tuple[Longs, Indices, Floats]  # in CSR form: where each row starts, the columns, and the entries


def _run_starts(labels: Indices) -> Any:
    """A mask of the first position of each run."""
    is_start = np.ones(labels.shape, np.bool_)
    np.not_equal(labels[..., 1:], labels[..., :-1], out=is_start[..., 1:])
    return is_start


def _runs(labels: Indices, padded: Indices, own: Any, count: int) -> Runs:
    """`own` are the flat positions in `labels` at which its runs start."""
    is_start = _run_starts(padded).ravel()
    starts = np.flatnonzero(is_start)
    pieces = labels.take(own)
    margins = np.subtract(padded.shape, labels.shape) // 2
    places = np.add(np.unravel_index(own, labels.shape), margins[:, None])
    own_starts = np.ravel_multi_index(tuple(places), padded.shape)
    own_stops = own_starts + np.diff(own, append=labels.size)
    order = np.argsort(pieces.astype(np.min_scalar_type(count)), kind="stable")  # 16 bits get a radix sort
    first_own = np.searchsorted(pieces[order], np.arange(count + 1))
    run_at = np.repeat(np.arange(starts.size, dtype=np.int32), np.diff(starts, append=padded.size))
    return Runs(run_at, starts, padded.take(starts), own_starts[order], own_stops[order], first_own)


def _kernel_rows(kernel: Floats, shape: tuple[int, ...]) -> KernelRows:
    centres = np.ravel_multi_index(tuple(np.indices((*kernel.shape[:-1], 1))), shape).ravel()
    sums = np.pad(kernel.reshape(centres.size, -1), ((0, 0), (1, 0))).cumsum(1)
    return KernelRows(centres - centres[centres.size // 2], sums.cumsum(1), sums[:, -1].copy())


def _rows(runs: Runs, kernel: KernelRows, room: int, worker: int, workers: int) -> Matrix | None:
    """The rows of the pieces whose runs begin in this worker's share."""
    count = runs.first_own.size - 1
    shares = np.array([worker, worker + 1]) * (runs.own_starts.size + 1) // workers
    start, stop = np.searchsorted(runs.first_own[:-1], shares).tolist()
    part = runs._replace(first_own=runs.first_own[start : stop + 1])
    first, columns, values = np.empty(stop - start + 1, np.int64), np.empty(room, np.int32), np.empty(room)
    if not piece_products(part, kernel, np.empty(count), np.full(count, -1, np.int32), first, columns, values):
        return None
    return first, columns[: first[-1]], values[: first[-1]]


def piece_gram(labels: Indices, count: int, kernel: Floats, pad_mode: Any) -> list[Matrix] | None:
    """Its rows in a few bands, or None if pieces are so many that transforms are quicker.

    `labels` has the grid's shape, and continues past its border by numpy's `pad_mode`. `kernel` has odd sides.
    """
    own = np.flatnonzero(_run_starts(labels))
    runs_in_reach = 1 + kernel.shape[-1] * own.size / labels.size
    pairs = int(own.size * runs_in_reach * kernel[..., 0].size)
    if pairs > tuning.GRAM_PAIRS * labels.size:
        return None
    padded = np.pad(labels, [(side // 2, side // 2) for side in kernel.shape], pad_mode)
    runs = _runs(labels, padded, own, count)
    threads = pass_workers(pairs)
    room = tuning.GRAM_ENTRIES * labels.size // threads + count
    rows = partial(_rows, runs, _kernel_rows(kernel, padded.shape), room)
    parts = side_by_side(pairs, *(partial(rows, worker, threads) for worker in range(threads)))
    return None if any(part is None for part in parts) else parts
