"""The strength of a penalty at which a regularisation path begins."""

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..functions.base import Submodular, without_seeds
from ..functions.cut import EdgeCut
from ..functions.energy import Energy, separate_parts, values_of_parts
from ..kernels.cuts.components import totals
from ..kernels.runtime.tolerances import LONG_SUM, NOISE, TINY
from ..kernels.runtime.types import Floats, Indices
from ..losses.families import Loss, Poisson
from ..losses.smooth import Smooth
from ..solvers.largest_ratio import largest_ratio, ratio_of_a_forest
from ..solvers.offsets import dominant_offset
from ..solvers.protocol import RegularizedProblem
from ..solvers.pursuit.reduced import solve_reduced
from ..solvers.pursuit.steepest_cuts import UNBOUNDED
from ..solvers.tv.shrinkage import Shrinkage
from .solve_regularized import NO_MINIMUM, separation_of, smooth_of

SEPARABLE = f"without l1 or bounds, {NO_MINIMUM}; give a path those and its weights"


@checks.ignoring_underflow
def max_weight(
    y_or_loss: ArrayLike | Loss, F: Submodular, *, sample_weight: ArrayLike | None = None, nan_policy: str = "raise"
) -> float:
    """The least weight at which the answer for weight · F is constant on each connected part of F.

    It is max -⟨∇loss, 1_S⟩ / F(S) at the best such constants (Landrieu and Obozinski 2017, appendix D).

    Parameters
    ----------
    y_or_loss : array of F's shape, or a loss
    F : set function
    sample_weight, nan_policy
        With an array y, as in `prox`.

    Examples
    --------
    >>> sfm.max_weight([0, 0, 3], sfm.GridCut(3))
    2.0
    """
    energy = without_seeds(F, "max_weight")
    parts, count = separate_parts(energy)
    drift = values_of_parts(energy, parts, count)  # which moves each constant as the weight grows
    if isinstance(y_or_loss, Loss):
        if sample_weight is not None:
            raise TypeError("sample_weight needs an array y; give it to the loss instead")
        if checks.omits_nan(nan_policy):
            raise TypeError("nan_policy needs an array y; give it to the loss instead")
        if drift.any():
            raise ValueError("max_weight of a loss needs F(all) = F(∅), as for a cut; give a path its weights instead")
        gains, size = _gains_of_loss(smooth_of(y_or_loss, F), y_or_loss._within(UNBOUNDED), energy, parts, count)
    else:
        y, mass = checks.observations(y_or_loss, sample_weight, nan_policy)
        checks.has_shape(y, F.shape, "y")
        y, mass = y.reshape(-1), mass.reshape(-1)
        share = mass / np.maximum(totals(parts, mass, count), TINY)[parts]
        gains = mass * (y - dominant_offset(y, mass))
        gains, size = gains - share * totals(parts, gains, count)[parts], np.abs(gains)
        energy = Energy(energy.costs - share * drift[parts], energy.terms)
    if not (np.abs(gains) > LONG_SUM * size).any():
        return 0.0
    is_balanced = not isinstance(y_or_loss, Poisson) or bool(
        (np.abs(totals(parts, gains, count)) <= NOISE * totals(parts, size, count)).all()
    )
    ratio = (is_balanced and ratio_of_a_forest(energy, gains)) or largest_ratio(energy, gains, size, is_balanced).value
    if ratio == np.inf:
        raise ValueError("no weight of F makes the answer constant; give a path its weights instead")
    return ratio


def _gains_of_loss(
    loss: Smooth, bounds: tuple[float, float], energy: Energy, parts: Indices, count: int
) -> tuple[Floats, Floats]:
    """Minus the gradient at the best constants, and the size of the numbers that it comes from."""
    if not count:
        return np.empty(0), np.empty(0)
    problem = RegularizedProblem(energy, loss, bounds)
    separation = separation_of(loss, energy, Shrinkage())
    if separation and separation.is_found():
        raise ValueError(SEPARABLE)
    x = problem.start()
    values = solve_reduced(
        loss.reduced(parts, count), np.zeros(count), EdgeCut.empty(count), problem.bounds, x[:count], 0
    )
    if separation and separation.is_shown_by(values[0][parts]):
        raise ValueError(SEPARABLE)
    gains = -loss.evaluate(values[0][parts])[1]
    means = np.where(
        values[0] > bounds[0], totals(parts, gains, count) / np.bincount(parts), 0.0
    )  # or a bound holds it
    return gains - means[parts], np.abs(loss.evaluate(x)[1]) + np.abs(gains)
