"""FISTA under isotropic TV. Its prox is a few primal-dual steps, whose flow converges along with x."""

import math
from collections.abc import Iterator

import numpy as np

from ...checks import Shape
from ...functions.cut import EdgeCut, StencilCut
from ...functions.energy import Energy
from ...functions.grid_layout import edge_shape, ends
from ...kernels.cuts.isotropic_steps import Isotropic
from ...kernels.cuts.network import no_flow, reach, subtract_divergence
from ...kernels.runtime import tuning
from ...kernels.runtime.lanes import aligned_copy
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import dot, sum_by_sign
from ...losses.composite import PoissonComposite
from ...states import State
from ..cuts.grid_plan import step_on_grid
from ..cuts.primal_dual import step_sizes
from ..protocol import Iterate, RegularizedProblem
from ..tv.isotropic import isotropic_variation
from ..tv.shrinkage import Shrinkage
from ..warm_prox import WarmProx
from .fista import MOST_INNER, PROX_SLOPE_RATIO, ROUGH_RUN, Descent

FIRST_INNER = 24  # steps in a prox. With half as many, FISTA's momentum feeds their waves
LARGEST_MEAN_MASS = 64  # in units. From 16 on, columns whose sizes span many decades converge about equally well
PATIENCE = 8  # iterations without a new least error that show a stall. Momentum alone can raise it for several


def along_axes(cut: EdgeCut, shape: Shape) -> StencilCut | None:
    """The same edges as a stencil, if each is one step along an axis."""
    lows, highs = (np.array(np.unravel_index(end(cut.tails, cut.heads), shape)) for end in (np.minimum, np.maximum))
    if cut.directed or (np.abs(highs - lows).sum(0) != 1).any():
        return None
    planes = []
    for axis, offset in enumerate(map(tuple, np.eye(len(shape), dtype=int).tolist())):
        is_along = highs[axis] > lows[axis]
        planes.append((offset, np.zeros(edge_shape(shape, offset))))
        np.add.at(planes[-1][1], tuple(lows[:, is_along]), cut.forward[is_along])
    return StencilCut.of(shape, planes)


def axis_weights(cut: StencilCut) -> list[float] | None:
    """The one finite weight along each offset, if all are single steps along an axis. A mask may leave edges out."""
    weights = [float(cut.weights(offset).max()) for offset in cut.offsets]
    for offset, weight in zip(cut.offsets, weights, strict=True):
        plane = cut.weights(offset)
        if sum(map(abs, offset)) != 1 or weight == np.inf or ((plane != weight) & (plane != 0)).any():
            return None
    return weights


def inscribed(cut: StencilCut) -> StencilCut:
    """The cut whose TV is at most the isotropic one."""
    return cut.mapped(lambda weights: weights / math.sqrt(max(len(cut.offsets), 1)))


def _unit_of(mass: Floats) -> float:
    """The mass that the steps see as 1. x is slow to move at far lighter nodes, and the flow at far heavier ones."""
    mean = float(mass.mean())
    geometric_share = float(np.exp(np.log(mass / mean).mean()))  # exactly 1 for a single mass, as the kernel assumes
    return mean * max(geometric_share, 1 / LARGEST_MEAN_MASS)


def _preconditioned(cut: StencilCut, factors: Floats, mass: Floats) -> Floats:
    """The factors on the edges' dual steps, beside primal steps of τ / mass (Pock and Chambolle 2011).

    An edge allows the harmonic mean of its two masses. A node's edges share one projection, and so the least of those.
    """
    own = 1 / mass.reshape(cut.shape)
    longest_ahead = np.zeros(cut.shape)
    for offset in cut.offsets:
        tails, heads = ends(offset)
        longest_ahead[tails] = np.maximum(longest_ahead[tails], own[heads])
    allowed = 2 / (own + longest_ahead)
    scaled = aligned_copy(factors)
    for offset in cut.offsets:
        cut.plane(scaled, offset)[...] *= allowed
    return scaled


class IsotropicProx(WarmProx):
    """Under the Poisson loss the steps are preconditioned, since bright regions are too light to damp their waves.

    The masses of another loss may vary from node to node, and each light one would then hold up the flow.
    """

    def __init__(self, problem: RegularizedProblem, cut: StencilCut, l1: Floats) -> None:
        super().__init__(Energy(problem.energy.costs, (cut,)))
        self.stencil = cut
        self.is_preconditioned = isinstance(problem.loss, PoissonComposite)
        self.grid, self.weights = cut.grid, np.array(axis_weights(cut))
        self.shrinkage, self.steps = Shrinkage(l1, problem.bounds), FIRST_INNER
        self.factors = aligned_copy(np.square(self.grid.capacity / self.weights.max()))
        self.flow = aligned_copy(no_flow(self.grid))
        self.x = aligned_copy(np.zeros(self.grid.size + reach(self.grid)))

    def __call__(self, y: Floats, mass: Floats, near: Floats) -> Floats:
        unit = _unit_of(mass)
        scaled_mass = aligned_copy(mass / unit)
        is_preconditioned = self.is_preconditioned and mass.size > 1
        self.x[: near.size] = near
        self.flow /= unit
        arrays = Isotropic(
            supply=aligned_copy((mass * y - self.energy.costs) / unit),
            mass=scaled_mass,
            x=self.x,
            forward=_preconditioned(self.stencil, self.factors, scaled_mass) if is_preconditioned else self.factors,
            flow=self.flow,
            inverse=np.divide(unit, self.weights, out=np.zeros(self.weights.size), where=self.weights > 0),
            l1=np.empty(0) if self.shrinkage.is_idle() else self.shrinkage.l1 / unit,
            bounds=np.array(self.shrinkage.bounds),
            is_preconditioned=is_preconditioned,
        )
        degree = 2 * float(np.sum((self.weights / self.weights.max()) ** 2))
        # Constant, as the long first steps of a schedule would stir up the flow. Shorter ones allow longer dual steps.
        tau = tuning.ISOTROPIC_PROX_TRAVEL / self.steps
        is_even = is_preconditioned or mass.size == 1
        schedule = step_sizes(range(self.steps), 0.0, tau, degree, is_even=is_even, at_rest=False)
        step_on_grid(self.grid, arrays, schedule)
        self.flow *= unit
        return self.x[: near.size].copy()


def _slope(x: Floats, pull: Floats, shrinkage: Shrinkage) -> float:
    """The steepest along a set, of a linear function plus the ℓ1 term, within the bounds."""
    l1, (low, high) = shrinkage
    rising = np.where(x < high, pull + np.where(x >= 0, l1, -l1), 0.0)
    falling = np.where(x > low, np.where(x <= 0, l1, -l1) - pull, 0.0)
    return max(sum_by_sign(rising)[1], sum_by_sign(falling)[1])


def isotropic_fista(cut: StencilCut, l1: Floats, problem: RegularizedProblem) -> Iterator[Iterate]:
    """The flow's divergence is a subgradient of TV, but for a `slack`. Both that and the slope must be within `tol`."""
    prox = IsotropicProx(problem, cut, l1)
    descent = Descent(problem.loss, prox, problem.bounds, problem.start())
    costs, least, waited = problem.energy.costs, np.inf, 0
    while True:
        for _ in range(ROUGH_RUN):
            descent.step()
        x, divergence = descent.x, np.empty(descent.x.size)
        subtract_divergence(cut.grid, -prox.flow, np.zeros(x.size), 1.0, divergence)
        variation = isotropic_variation(cut, x)
        slack, positive = variation - dot(divergence, x), descent.value + variation + prox.shrinkage.penalty(x)
        slope = _slope(x, descent.gradient + costs + divergence, prox.shrinkage)
        rounding = problem.tolerance(descent.gradient) + descent.rounding()
        allowed = (problem.tol or 0.0) * abs(positive)
        allowed += problem.loss.rounding * prox.weights.sum() * float(np.abs(x).sum())
        done = slope <= rounding and slack <= allowed
        state = State(divergence=divergence)
        yield Iterate(x, None, positive + dot(costs, x), slope, done, state, descent.calls, rounding=rounding)
        error = max(slope / (rounding or 1), slack / (allowed or 1))
        waited = 0 if error < least else waited + 1
        least = min(least, error)
        # Under a light weight FISTA itself is slow, and a better prox would only make its steps dearer.
        is_prox_rough = slack > allowed or slope > PROX_SLOPE_RATIO * descent.slope
        if is_prox_rough or waited >= PATIENCE:
            prox.steps = min(2 * prox.steps, MOST_INNER)
            waited = 0
