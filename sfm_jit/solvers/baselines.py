"""The slow first-order methods that the papers compare with (Jegelka, Bach and Sra 2013, section 3.1)."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..kernels.groups import add_members
from ..kernels.sorting import ranking
from ..kernels.vectors import dot
from .blocks import Blocks
from .judge import judge_for
from .protocol import Iterate, MinimizeProblem


def subgradient(problem: MinimizeProblem) -> Iterator[Iterate]:
    """Projected descent on the extension over the unit cube. The mean of its vertices is the dual point."""
    energy, judge = problem.energy, judge_for(problem)
    x = problem.warm["mask"] * 1.0 if "mask" in problem.warm else np.full(energy.size, 0.5)
    mean = np.zeros(energy.size)
    for count in itertools.count(1):
        order, rank = ranking(x)
        vertex, level_set = energy.vertex(order, rank), np.zeros(energy.size, np.bool_)
        level_set[order[: np.cumsum(np.append(0.0, vertex[order])).argmin()]] = True
        mean += 2 / (count + 1) * (vertex - mean)
        yield judge(-mean, {}, hint=level_set, oracle_calls=count)
        x = np.clip(x - np.sqrt(energy.size / count / (dot(vertex, vertex) or 1.0)) / 2 * vertex, 0, 1)


def frank_wolfe(problem: MinimizeProblem) -> Iterator[Iterate]:
    """Conditional gradient, with an exact line search, towards the base of least norm."""
    judge = judge_for(problem, greedy=True)
    residual = problem.supply - judge.vertex
    for count in itertools.count(2):
        yield judge(residual, {}, oracle_calls=count)
        away = residual - (problem.supply - judge.vertex)
        residual = residual - np.clip(dot(residual, away) / (dot(away, away) or 1.0), 0, 1) * away


def dual_subgradient(problem: MinimizeProblem) -> Iterator[Iterate]:
    """Dual decomposition with Polyak's steps: each group minimises alone, at prices that sum to the supply."""
    blocks, judge = Blocks(problem), judge_for(problem)
    members, copies = blocks.groups.members, np.maximum(blocks.copies(), 1)
    prices, unshared = blocks.shares + (blocks.residual() / copies)[members], blocks.copies() == 0
    for count in itertools.count(1):
        # A group's projection of its prices shows its minimiser, and the base that proves it.
        blocks.shares[:] = prices
        blocks.project(blocks.everything, np.zeros(copies.size))
        chosen, votes = 1.0 * (prices > blocks.shares + 2.0**-44 * np.abs(prices)), np.zeros(copies.size)
        add_members(members, chosen, 1.0, votes)
        residual = blocks.residual()
        majority = np.where(unshared, residual > 0, 2 * votes > copies)
        step = judge(residual, blocks.state(), hint=majority, oracle_calls=count)
        yield step
        bound = -float(np.maximum(prices - blocks.shares, 0).sum() + np.maximum(residual[unshared], 0).sum())
        dissent = chosen - (votes / copies)[members]
        if not dissent.any():  # all agree, so the gap is closed and only ties are left
            yield judge(residual, blocks.state(), final=True, oracle_calls=count)
            return
        prices -= (step.value - bound) / dot(dissent, dissent) * dissent
