"""Functions that the user writes, and a search for their faults."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .. import checks
from ..checks import Shape
from ..kernels.runtime.tolerances import NOISE
from ..kernels.runtime.types import Indices, Mask
from .base import Submodular, constant_of, energy_of
from .black_box import BlackBox
from .cliques import MAX_MEMBERS, first_violation
from .cut import as_cut
from .energy import Energy, all_sets

SAMPLES = 200  # chains of sets; each tests one inequality for every position


class SetFunction(Submodular):
    """F(S) = func(mask), for any submodular `func`. `check_submodular` can test that it is.

    Parameters
    ----------
    n : int or tuple of int
        F's shape.
    func : callable
        Plain Python or ``@numba.njit``. It gets a boolean array of that shape, and returns a finite number.

    Examples
    --------
    >>> F = sfm.SetFunction(3, lambda mask: 2 * np.sqrt(mask.sum())) + sfm.Modular([-3, -1, 0.5])
    >>> sfm.minimize(F).mask  # by Wolfe's algorithm (Fujishige 1980)
    array([ True,  True, False])
    """

    def __init__(self, n: int | Shape, func: Callable[[Mask], float]) -> None:
        if not callable(func):
            raise TypeError(f"func must be callable, not {type(func).__name__}")
        shape = checks.shape_of(n, "n")
        self._define(shape, [BlackBox.of("func", func, shape)], "SetFunction")


def _suspects(energy: Energy, noise: float, rng: np.random.Generator) -> Iterator[tuple[Mask, Mask]]:
    """Pairs of sets that seem to break the inequality."""
    size, error = energy.size, sum(term.error() for term in energy.terms)
    if size <= MAX_MEMBERS:
        masks = all_sets(size)
        if found := first_violation(np.array([[energy.value(mask) for mask in masks]]) + noise, NOISE, error):
            _, bits, i, j = found
            yield masks[bits | 1 << i], masks[bits | 1 << j]
        return
    for _ in range(SAMPLES):
        # Moving one position to the front enlarges the set that each earlier position joins.
        order: Indices = rng.permutation(size).astype(np.int32)
        place = int(rng.integers(size // 2, size))
        moved = np.r_[order[place], np.delete(order, place)]
        before, after = energy.vertex(order)[order], energy.vertex(moved)[order]
        worst = int(np.argmax((after - before)[:place]))
        if after[worst] - before[worst] > NOISE * (noise + np.abs(before).sum()) + 4 * error:
            one, other = np.zeros((2, size), np.bool_)
            one[order[: worst + 1]] = other[moved[: worst + 1]] = True
            yield one, other


def check_submodular(F: Submodular, *, rng: Any = 0) -> None:
    """Search for sets with F(A) + F(B) < F(A ∪ B) + F(A ∩ B), and raise a ValueError that shows them.

    Up to 12 positions every case is tried. Above that, 200 pairs of chains are drawn with `rng`, so
    passing is evidence and not proof. A function that computes in single precision is held to that. The
    inequality defines submodularity (Edmonds 1970).

    Examples
    --------
    >>> sfm.check_submodular(sfm.SetFunction(2, lambda mask: mask.sum() ** 2))
    Traceback (most recent call last):
    ValueError: F is not submodular: F(A) + F(B) = 2 < 4 = F(A ∪ B) + F(A ∩ B) for A = [0] and B = [1]
    """
    whole = energy_of(F)
    # The other families are submodular by construction, but may make up for a black box that is not.
    if not any(isinstance(term, BlackBox) for term in whole.terms):
        return
    finite = (term for term in whole.terms if (cut := as_cut(term)) is None or cut.heaviest() < np.inf)
    energy = Energy(np.zeros(whole.size), tuple(finite))
    constant = constant_of(F)
    for one, other in _suspects(energy, abs(constant), checks.generator(rng)):
        masks = one, other, one | other, one & other
        a, b, union, common = (
            energy.value(m) + constant + whole.costs[m & np.isfinite(whole.costs)].sum() for m in masks
        )
        if a + b < union + common:
            raise ValueError(
                f"F is not submodular: F(A) + F(B) = {a + b:.12g} < {union + common:.12g} = F(A ∪ B) + F(A ∩ B) "
                f"for A = {np.flatnonzero(one).tolist()} and B = {np.flatnonzero(other).tolist()}"
            )
        raise ValueError("greedy disagrees with the values of F: its gains grow along a chain where F's do not")
