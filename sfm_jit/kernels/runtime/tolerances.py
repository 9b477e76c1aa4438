"""Every tolerance, with its reason.

Each is relative to a local quantity: the size of the numbers that were summed to make the one in question,
never the largest in the input.
"""

import numpy as np

from .jit import inline

# One rounding of a float64.
EPSILON = 2.0**-52
# A few operations. Of a step that must notice any true difference, and only wastes time on a false one.
SHORT_SUM = 2.0**-49
# Two ways to one value. Values this close are equal, and a change this small is none.
ROUNDING = 2.0**-46
# A sum over many nodes, such as a gap or a gain. Of the sum of the terms' sizes.
LONG_SUM = 2.0**-44
# What many pushes leave of a capacity or an excess that is used up. Of the flows at that arc or node.
USED_UP = 2.0**-42
# The least gain, or pivot, that rounding cannot have made. A loop that asks for this much cannot cycle.
PROGRESS = 2.0**-40
# The slack that a certificate may have. It is well above what the solvers aim at, so it fails only on a fault.
PROOF = 2.0**-36
# An iterative method's x has stopped moving. Of x: a gap at rounding level only puts x within the root of that.
SETTLED_X = 2.0**-33
# No longer rounding, whatever code produced it: a violation of submodularity, or a true difference of values.
NOISE = 2.0**-30
# Between two sizes. The rounding that is USED_UP of the larger is still no true difference beside the smaller.
NOISE_RATIO = NOISE / USED_UP
# A product that a user's operator computed in float32.
SINGLE = 2.0**-22
# Of the mean size of the nodes' numbers. Below it, a method that rounds all alike may swamp a node's own.
FAINT = 2.0**-20
# Times the typical size. A number this large is an outlier, such as a stand-in for a seed.
OUTLIER = 2.0**16
# An identity that the user's input must obey, such as symmetry, even if it was computed in float32.
INPUT = 1e-6
# Absolute. It stands in for zero in a divisor.
TINY = 1e-300


@inline
def is_real(amount: float, size: float) -> bool:
    """Whether `amount` is more than the rounding in sums of about `size`. Integers have none."""
    if amount > USED_UP * size or amount == np.inf:
        return True
    return amount > 0 and size <= 2.0**53 and amount == np.floor(amount)
