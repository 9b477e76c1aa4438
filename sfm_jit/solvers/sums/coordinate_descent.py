"""Random coordinate descent on the dual, one group a step (Ene, Nguyen and Végh 2017, section 3).

An epoch visits every group once, in a random order.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ...kernels.runtime.tolerances import ROUNDING
from ...kernels.runtime.types import Floats, Longs
from ...kernels.runtime.vectors import dot
from ...kernels.sums.projections import Descent, aim, descend, fill_thetas, land
from ..general.duality_gaps import certifier_for
from ..protocol import Iterate, Problem
from .blocks import Blocks

FIRST_RUN = 64  # epochs before ACDM's first scheduled restart; each later run is a quarter longer


def _epoch(blocks: Blocks, picks: Longs, thetas: Floats, state: Descent) -> None:
    groups, done = blocks.groups, 0
    while (
        done := done + descend(groups, picks[done:], thetas[done:], state, blocks.mass, blocks.scratch)
    ) < picks.size:
        g = int(picks[done])
        point = np.empty(groups.first[g + 1] - groups.first[g])
        aim(groups, g, state, thetas[done], point)
        land(groups, g, state, thetas[done], blocks.projectors[g](point))
        done += 1


def _runs(problem: Problem, lengths: Iterator[int]) -> Iterator[Iterate]:
    """APPROX, started again after each of `lengths` epochs, or when the residual grows. 0 is a plain epoch."""
    blocks, certifier, rng = Blocks(problem), certifier_for(problem), problem.rng or np.random.default_rng(0)
    count, calls, residual = blocks.groups.kind.size, 0, blocks.residual()
    for length in lengths:
        state = Descent(blocks.shares, np.zeros(blocks.shares.size), residual.copy(), np.zeros(residual.size))
        thetas, norm = np.full(count + 1, 1 / max(count, 1)), np.inf
        for _ in range(max(length, 1)):
            if length:
                fill_thetas(thetas[-1], thetas)
            _epoch(blocks, rng.permutation(count), thetas, state)
            shares = state.shares + thetas[count - 1] ** 2 * state.lead if length else state.shares
            residual, calls = blocks.residual(shares), calls + count
            yield certifier(residual, blocks.state(shares), oracle_calls=calls)
            before, norm = norm, dot(residual, residual / blocks.mass)
            if norm > before * (1 + ROUNDING):
                break
        blocks.shares = shares


def rcdm(problem: Problem) -> Iterator[Iterate]:
    return _runs(problem, itertools.repeat(0))


def acdm(problem: Problem) -> Iterator[Iterate]:
    return _runs(problem, (int(FIRST_RUN * 1.25 ** min(k, 16)) for k in itertools.count()))
