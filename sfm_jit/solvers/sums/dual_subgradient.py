"""The baseline that decomposes a sum (Jegelka, Bach and Sra 2013, section 3.1)."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...kernels.runtime.tolerances import LONG_SUM
from ...kernels.runtime.vectors import dot
from ...kernels.sums.groups import add_members
from ..general.duality_gaps import certifier_for
from ..protocol import Iterate, MinimizeProblem
from .blocks import Blocks, sweeps


def dual_subgradient(problem: MinimizeProblem) -> Iterator[Iterate]:
    """Dual decomposition with Polyak's steps: each group minimises alone, at prices that sum to the supply."""
    blocks, certifier = Blocks(problem), certifier_for(problem)
    members, copies = blocks.groups.members, np.maximum(blocks.copies(), 1)
    prices, unshared = blocks.shares + (blocks.residual() / copies)[members], blocks.copies() == 0
    for count in itertools.count(1):
        # A group's projection of its prices shows its minimiser, and the base that proves it.
        blocks.shares[:] = prices
        blocks.project(blocks.everything, np.zeros(copies.size))
        chosen, votes = 1.0 * (prices > blocks.shares + LONG_SUM * np.abs(prices)), np.zeros(copies.size)
        add_members(members, chosen, 1.0, votes)
        residual = blocks.residual()
        majority = np.where(unshared, residual > 0, 2 * votes > copies)
        step = certifier(residual, blocks.state(), hint=majority, oracle_calls=count)
        yield step
        bound = -float(np.maximum(prices - blocks.shares, 0).sum() + np.maximum(residual[unshared], 0).sum())
        dissent = chosen - (votes / copies)[members]
        if step.gap <= step.rounding or not dissent.any():  # the prices rest, and only projections can settle the ties
            yield from sweeps(blocks, problem)
            return
        prices -= (step.value - bound) / dot(dissent, dissent) * dissent
