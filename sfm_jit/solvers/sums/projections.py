"""Projection methods for the dual, min ‖supply - Σ bases‖ (Jegelka, Bach and Sra 2013, section 4).

With two blocks it asks for the nearest pair of two polytopes. With more, the pair is the product of all
the polytopes, and the subspace where the bases add up to the supply. Each method is written in terms of
the residual r, so no copy of the ground set is made for a block.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ... import checks
from ...kernels.runtime.tolerances import ROUNDING
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import dot
from ..general.duality_gaps import certifier_for
from ..protocol import Iterate, Problem, Solver
from .blocks import Blocks, sweeps
from .frames import blocks_for

Scheme = Callable[[Blocks], Iterator[Floats]]  # yields the residual after each iteration
MAX_COPIES = 16  # past this, a few crowded nodes would shorten the steps of all
EPOCH = 256  # iterations after which sums that grow without bound first start again, before they cost precision


def _share_out(blocks: Blocks) -> Floats:
    """The part of the residual that each of a node's groups is offered in the product space."""
    copies = np.maximum(blocks.copies(), 1)
    if copies.max() <= MAX_COPIES:
        return 1 / copies.max(keepdims=True)
    blocks.weigh(blocks.mass / copies)
    return 1 / copies


def _epochs() -> Iterator[range]:
    return (range(EPOCH << min(k, 4)) for k in itertools.count())


def _parallel_projections(blocks: Blocks) -> Iterator[Floats]:
    part, residual = _share_out(blocks), blocks.residual()
    while True:
        blocks.project(blocks.everything, part * residual)
        yield (residual := blocks.residual())


def _fading(count: int) -> float:
    """A factor that lets early residuals fade from Douglas-Rachford's z.

    At a solution the drift lies in a normal cone, so scaling it keeps the fixed points. It damps the
    spiralling of the plain iteration, which takes up to ten times as many steps on images.
    """
    return (count + 1) / (count + 3)


def _reflections(blocks: Blocks) -> Iterator[Floats]:
    """Equation 12. Its diverging z is the second block's base plus `drift`, the sum of all residuals."""
    for epoch in _epochs():
        residual, drift = blocks.residual(), np.zeros(blocks.supply.size)
        for count in epoch:
            pull = np.add(residual, drift, out=residual)
            for block in blocks.blocks:
                blocks.project(block, pull, absorb=True)
            residual, drift = np.subtract(pull, drift, out=drift) if count % 16 < 15 else blocks.residual(), pull
            yield residual
            drift *= _fading(count)


def _parallel_reflections(blocks: Blocks) -> Iterator[Floats]:
    part, residual = _share_out(blocks), blocks.residual()
    for epoch in _epochs():
        drift = np.zeros(residual.size)
        for count in epoch:
            blocks.project(blocks.everything, part * (residual + drift))
            yield (residual := blocks.residual())
            drift = (drift + residual) * _fading(count)


def _dykstra(blocks: Blocks) -> Iterator[Floats]:
    """Always project from the epoch's first bases, plus the correction that the other block left."""
    for epoch in _epochs():
        anchor, half, correction = blocks.shares.copy(), blocks.residual() / 2, np.zeros(blocks.supply.size)
        for _ in epoch:
            blocks.shares[:] = anchor
            for block in blocks.blocks:
                correction += half * (2 / len(blocks.blocks))
                blocks.project(block, correction, absorb=True)
            yield blocks.residual()


def _parallel_dykstra(blocks: Blocks) -> Iterator[Floats]:
    part, residual = _share_out(blocks), blocks.residual()
    for epoch in _epochs():
        anchor, correction = blocks.shares.copy(), np.zeros(residual.size)
        for _ in epoch:
            blocks.shares[:] = anchor
            correction += part * residual
            blocks.project(blocks.everything, correction)
            yield (residual := blocks.residual())


def _accelerated(blocks: Blocks, step: Callable[[Floats], None]) -> Iterator[Floats]:
    """FISTA's extrapolation (Beck and Teboulle 2009), which starts again whenever the residual grows."""
    earlier, count, norm = blocks.shares.copy(), 0, np.inf
    while True:
        blocks.shares[:], earlier = (
            blocks.shares + count / (count + 3) * (blocks.shares - earlier),
            blocks.shares.copy(),
        )
        step(blocks.residual())
        yield (residual := blocks.residual())
        before, norm = norm, dot(residual, residual / blocks.mass)
        count = count + 1 if norm <= before * (1 + ROUNDING) and count < 4 * EPOCH else 0


def _fista(blocks: Blocks) -> Iterator[Floats]:
    """A sweep is a projected gradient step for the second block, since the first is minimised out."""

    def sweep(residual: Floats) -> None:
        for block in blocks.blocks:
            blocks.project(block, residual, absorb=True)

    return _accelerated(blocks, sweep)


def _parallel_fista(blocks: Blocks) -> Iterator[Floats]:
    part = _share_out(blocks)
    return _accelerated(blocks, lambda residual: blocks.project(blocks.everything, part * residual))


def _certified(problem: Problem, blocks: Blocks, scheme: Scheme) -> Iterator[Iterate]:
    certifier = certifier_for(problem)
    for residual in scheme(blocks):
        yield certifier(residual, blocks.state(), oracle_calls=blocks.calls)


def projections(
    problem: Problem, *, blocks: str = "chains", oracle: str | None = None, product_space: bool = False
) -> Iterator[Iterate]:
    parts = blocks_for(problem, blocks, oracle)
    parallel = checks.flag(product_space, "product_space")
    return _certified(problem, parts, _parallel_projections) if parallel else sweeps(parts, problem)


def _two_or_more(for_two: Scheme, for_more: Scheme) -> Solver:
    def solver(
        problem: Problem, *, blocks: str = "chains", oracle: str | None = None, product_space: bool = False
    ) -> Iterator[Iterate]:
        parts = blocks_for(problem, blocks, oracle)
        parallel = checks.flag(product_space, "product_space") or len(parts.blocks) > 2
        return _certified(problem, parts, for_more if parallel else for_two)

    return solver


reflections = _two_or_more(_reflections, _parallel_reflections)
dykstra = _two_or_more(_dykstra, _parallel_dykstra)
fista = _two_or_more(_fista, _parallel_fista)
