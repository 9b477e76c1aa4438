"""The change of variables that brings min Σ (½ mass x² - supply x) + TV(x) to numbers near 1, for steps in float32."""

from typing import NamedTuple, Self

import numpy as np

from ...kernels.cuts.network import Network, typical_capacity
from ...kernels.runtime import tuning
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import middle, sample_of, typical

# The centre lies this many times closer than a typical deviation to the commonest value of x. That value then gets
# the finest floats, but not the slow denormal ones around 0. As a prime, it is unlikely to hit another common value.
OFF_CENTRE = 97


def _typical_mass(mass: Floats) -> float:
    """A median, so that a few heavy nodes do not shorten the steps of all, times the share of nodes with a mass."""
    sample = sample_of(mass)
    if not sample.any():
        return float(mass.mean())
    return middle(sample[sample > 0]) * np.count_nonzero(sample) / sample.size


def _unit_for(deviations: Floats, supply: Floats, mass_unit: float) -> float:
    """The typical flow that would hold x at these deviations from its centre."""
    return typical(mass_unit * deviations, 0.0) or typical(supply)


class Scaling(NamedTuple):
    """The steps see flow / unit, mass / mass_unit, (x - centre) * mass_unit / unit, (supply - mass * centre) / unit."""

    unit: float  # a power of two, so that dividing by it rounds nothing
    mass_unit: float = 1.0
    centre: float = 0.0

    @classmethod
    def of_cut(cls, net: Network, costs: Floats) -> Self:
        return cls(min(typical(costs), tuning.LARGEST_CUT_UNIT * typical_capacity(net)))

    @classmethod
    def of_tv(cls, supply: Floats, mass: Floats, x: Floats) -> Self:
        """For an answer near `x`."""
        mass_unit = _typical_mass(mass)
        sample = sample_of(x)
        median = middle(sample)
        unit = _unit_for(sample - median, supply, mass_unit)
        return cls(unit, mass_unit, median - unit / mass_unit / OFF_CENTRE)

    @classmethod
    def of_hinges(cls, net: Network, mass: Floats) -> Self:
        """x stays as it is. The unit is the masses', but lighter edges move x more slowly, and so lower it halfway."""
        mass_unit = _typical_mass(mass)
        lightness = min(typical_capacity(net, mass_unit) / mass_unit, 1.0)
        unit = typical(mass_unit * np.sqrt([lightness]))
        return cls(unit, unit)

    @classmethod
    def around(cls, centre: float, supply: Floats, mass: Floats, x: Floats) -> Self:
        """The same with a given centre, and the mean mass."""
        mass_unit = float(mass.mean())
        return cls(_unit_for(x - centre, supply, mass_unit), mass_unit, centre)

    @classmethod
    def of_flows(cls, like: Floats, mass: Floats) -> Self:
        """For flows about as large as the entries of `like`."""
        return cls(typical(like), float(mass.mean()))

    def recentred(self, mass: Floats, x: Floats) -> Self:
        """For other masses and another x. The unit stays, and so the scaled flow does."""
        return self._replace(mass_unit=float(mass.mean()), centre=middle(sample_of(x)))
