"""The route along chains, for plain signals, without building a cut or a certificate.

People denoise short signals in loops, where those would cost more than the scan. Where it cannot vouch for its
answer, these return None, and the general path takes over.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from ... import checks
from ...kernels.runtime import tuning
from ...kernels.runtime.threads import in_threads, workers
from ...kernels.runtime.tolerances import NOISE
from ...kernels.runtime.types import Floats
from ...kernels.tv.chains import Chain, scan_checked
from .direct import solve_chains
from .routes import Route, announce


def _join_at_seam(y: Floats, weight_and_mass: Floats, x: Floats) -> bool:
    """x has a seam in its middle. Two answers that share a jump share its flow, so they can be joined there."""
    across = np.empty(y.size)
    if not scan_checked(y, weight_and_mass, checks.LARGEST_DATUM, across):
        return False
    jumps = np.diff([x, across])
    is_shared = (jumps * np.sign(jumps[0]) > NOISE * (np.abs(x[1:]) + weight_and_mass[0])).all(0)
    shared = np.flatnonzero(is_shared) + 1
    left, right = shared[shared < y.size // 2], shared[shared > y.size // 2]
    if not (left.size and right.size):
        return False
    x[left[-1] : right[0]] = across[left[-1] : right[0]]
    return True


def _scan_in_pieces(y: Floats, weight_and_mass: Floats, x: Floats) -> bool:
    """False where the scan fails, or plateaus are too long for it. The pieces do not depend on the threads."""
    bounds = np.linspace(0, y.size, y.size // tuning.SCAN_PIECE + 1).astype(np.int64).tolist()
    pieces = iter([slice(*ends) for ends in pairwise(bounds)])  # whichever thread is free takes the next

    def scan(*_: int) -> bool:
        return all(scan_checked(y[piece], weight_and_mass, checks.LARGEST_DATUM, x[piece]) for piece in pieces)

    def join(seam: int) -> bool:
        """In ever wider windows, the last of which reaches the middle of both pieces."""
        windows = (slice(seam - side, seam + side) for side in (256, 4096, tuning.SCAN_PIECE // 2))
        return any(_join_at_seam(y[window], weight_and_mass, x[window]) for window in windows)

    return all(in_threads(scan, min(workers(y.size), len(bounds) - 1))) and all(map(join, bounds[1:-1]))


def scan_signal(y: Any, weight: Any) -> Floats | None:
    """For unchecked arguments."""
    if type(y) is not np.ndarray or y.ndim != 1 or y.dtype != np.float64 or not y.flags.carray:
        return None
    is_float = isinstance(weight, float) or (type(weight) is int and weight < 2**53)
    if not (is_float and weight >= 0):
        return None
    x = np.empty(y.size)
    weight_and_mass = np.array((weight, 1.0))
    is_solved = y.size >= 2 * tuning.SCAN_PIECE and _scan_in_pieces(y, weight_and_mass, x)
    if not (is_solved or scan_checked(y, weight_and_mass, checks.LARGEST_DATUM, x)):
        return None
    announce(Route.CHAINS, y.size, "y is one plain signal")
    return x


def scan_rows(y: Floats, weights: Floats) -> Floats | None:
    """Each row by itself, with masses of 1."""
    capacity = np.array(weights, np.float64, ndmin=1)
    if not capacity.size:
        return None
    if capacity.size > 1:
        capacity = np.tile(np.append(capacity, 0.0), len(y))
    x, is_sure = solve_chains(Chain(y.reshape(-1), np.ones(1), capacity, capacity), y.shape[1], scan_only=True)
    if not is_sure:
        return None
    announce(Route.CHAINS, y.size, "y is a batch of plain signals")
    return x
