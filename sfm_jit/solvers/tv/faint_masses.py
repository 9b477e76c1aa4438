"""Masses so far below the others that stage 1 takes their nodes for missing samples, as with `mask + 1e-9`.

The steps and the holes only give a start. The exact stages see the true masses.
"""

import numpy as np

from ...kernels.cuts.network import GRIDS, Network, typical_capacity
from ...kernels.runtime import tuning
from ...kernels.runtime.types import Floats, Mask
from ...kernels.runtime.vectors import extremes, middle, sample_of, typical

RAISED_SHARE = 0.5  # of the faint mass, to which `for_steps` raises. Below 1, so that the steps still find them faint


def spread_of(supply: Floats, mass: Floats) -> float:
    """How far the samples of some nodes, which all have a mass, typically lie from their median."""
    with np.errstate(over="ignore", invalid="ignore"):  # `typical` passes over what is not finite
        samples = supply / mass
        return typical(samples - middle(samples), 0.0)


def faint_mass(net: Network, supply: Floats, mass: Floats) -> float:
    """The mass up to which a node is faint, which is a small share of the mean; or 0 if hardly any is.

    A heavy node counts only with as much as its edges could pass on, so that a few pinned ones make no other faint.
    """
    masses = sample_of(mass)
    has_mass = masses > 0
    lightest = masses[has_mass].min(initial=np.inf)
    if lightest > tuning.FAINT_MASS_SHARE * mass.max():
        return 0.0
    spread = spread_of(sample_of(supply)[has_mass], masses[has_mass])
    if not spread:
        return 0.0
    degree = net.step.size if isinstance(net, GRIDS) else net.heads.size / net.size
    faint = tuning.FAINT_MASS_SHARE * float(np.minimum(mass, degree * typical_capacity(net) / spread).mean())
    return faint if lightest <= faint else 0.0


def without_faint(mass: Floats, faint: float) -> Floats:
    return np.where(mass > faint, mass, 0.0) if faint else mass


def for_steps(supply: Floats, mass: Floats, faint: float, wide_holes: Mask | None) -> tuple[Floats, Floats]:
    """A supply and masses with nearly the same answer, in which float32 does not lose the faint nodes.

    Between samples, those pick their x among the values that the edges leave free. They pick the same if all grow by
    one factor, and stay faint. Over a wide hole such masses would add up, so there they go.
    """
    if not faint:
        return supply, mass
    is_faint = mass <= faint
    largest = mass[is_faint].max()
    raised = max(largest, RAISED_SHARE * faint)
    if raised == largest and wide_holes is None:
        return supply, mass
    changed = mass.copy()
    changed[is_faint] = mass[is_faint] / largest * raised
    if wide_holes is not None:
        changed[wide_holes & is_faint] = 0.0
    with np.errstate(over="ignore"):
        y = supply / np.where(mass > 0, mass, 1.0)
    y = np.clip(y, *extremes(y[~is_faint]))  # a faint sample may be a fill value, which is not to pull any harder
    return supply + (changed - mass) * y, changed
