"""The weakest cut."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from .. import checks
from ..functions.base import Submodular, constant_of, without_seeds
from ..functions.cut import Cut, as_cut
from ..functions.energy import Energy
from ..functions.pairing import symmetrised
from ..kernels.runtime.tolerances import INPUT, LONG_SUM
from ..kernels.runtime.types import Mask
from ..results import Bipartition
from ..solvers.bipartitions import contraction, queyranne
from ..solvers.protocol import Iterate
from .driver import Controls, drive, solving
from .keywords import SolverOptions

TRIALS = 32  # random sets on which a function that is no cut must be symmetric


@solving
def bipartition(F: Submodular, method: str = "auto", **options: Unpack[SolverOptions]) -> Bipartition:
    """Solve min F(S) over the sets S that are neither empty nor everything, where F(S) = F(the rest).

    Parameters
    ----------
    F : symmetric set function
        Of at least two positions. A cut is proved symmetric; another function is tried on a sample of sets.
    method : {"auto", "contraction", "queyranne"}
        "contraction" is for cuts (Nagamochi, Ono and Ibaraki 1994). "queyranne" is for any F, and takes
        about n³ / 6 of its values (Queyranne 1998).
    max_iter, warm_start, callback, progress, n_threads
        Shared by all solvers; see docs/results.md. There is no gap, so `tol` stops nothing.

    Returns
    -------
    result
        The `value`, and the `mask` of the side without position 0.

    Examples
    --------
    >>> weakest = sfm.bipartition(sfm.GridCut(4, [3, 1, 2]))
    >>> weakest.mask, weakest.value
    (array([False, False,  True,  True]), 1.0)
    """
    energy, controls = without_seeds(F, "bipartition"), Controls.of(options, "bipartition")
    method = checks.choice(method, ("auto", "contraction", "queyranne"), "method")
    if energy.size < 2:
        raise ValueError(f"F has shape {F.shape}; a bipartition needs at least two positions")
    start = controls.warm_state(F.shape).mask
    if start is None or start.all() or not start.any():
        start = np.arange(energy.size) > 0
    cut = _undirected(energy)
    if cut is None and method == "contraction":
        raise ValueError("method 'contraction' needs an undirected cut; for this F use 'queyranne'")
    if cut is None or method == "queyranne":
        method, iterates = "queyranne", _by_values(energy, start)
    else:
        method, iterates = "contraction", contraction(cut, start, controls.watches())

    def wrap(step: Iterate, **shared: Any) -> Bipartition:
        return Bipartition(step.solution.reshape(F.shape), **shared)

    return drive(iterates, wrap, method, controls, offset=constant_of(F))


def _check_symmetry(energy: Energy, mask: Mask, size: float = 0.0) -> None:
    """`size` is that of the numbers whose rounding F's values may carry."""
    inside, outside = energy.value(mask), energy.value(~mask)
    if inside != outside and not abs(inside - outside) <= INPUT * (min(abs(inside), abs(outside)) + size):
        shown = np.array2string(np.flatnonzero(mask), separator=", ", threshold=12)
        raise ValueError(
            f"F must be symmetric, but for the flat positions S = {shown}, F(S) - F(∅) is {inside} "
            f"and F(the rest) - F(∅) is {outside}"
        )


def _undirected(energy: Energy) -> Cut | None:
    """The undirected cut that a symmetric F equals, if there is one. Arcs may differ, if they balance at each node."""
    cut = energy.as_cut()
    if cut is None or not (cut.directed or energy.costs.any()):
        return cut
    edges = cut.edges()
    lopsided = edges.select(edges.forward != edges.backward)
    if lopsided.heaviest() == np.inf:
        return None
    drift = (lopsided.forward - lopsided.backward) / 2
    costs = (
        energy.costs + np.bincount(lopsided.tails, drift, energy.size) - np.bincount(lopsided.heads, drift, energy.size)
    )
    is_uneven = np.abs(costs) > LONG_SUM * Energy(energy.costs, (lopsided,)).reach()
    if not is_uneven.any():
        return symmetrised(edges)
    _check_symmetry(energy, np.arange(energy.size) == is_uneven.argmax())
    _check_symmetry(energy, costs > 0)
    is_rounding = np.abs(costs) <= INPUT * energy.reach()
    return symmetrised(edges) if is_rounding.all() else None


def _with_modest_edges(energy: Energy) -> Energy:
    """Queyranne's keys are differences, so undirected edges that no minimum cuts must not swamp the others."""
    cut = next(filter(None, map(as_cut, energy.terms)), None)
    if cut is None or cut.heaviest() < np.inf and cut.directed:
        return energy
    edges = cut.edges()
    if (edges.forward != edges.backward).any():
        raise ValueError("F has infinite arcs in a directed cut; for bipartition, give each arc an equal opposite")
    # The edges above a threshold leave some sides uncut, and any of those bounds the minimum.
    bound = energy.value(np.arange(energy.size) > 0)
    for threshold in np.unique(edges.forward)[::-1]:
        parts, count = edges.select(edges.forward >= threshold).components()
        if count == 1:
            break
        bound = min(bound, energy.value(parts == parts[0]))
    return energy.capped(2 * bound if 0 < bound < np.inf else 1.0)


def _by_values(energy: Energy, start: Mask) -> Iterator[Iterate]:
    singles = np.eye(energy.size, dtype=np.bool_)
    rounded = Energy(energy.costs, tuple(term for term in energy.terms if as_cut(term) is None))
    size = max(abs(rounded.value(single)) for single in singles)
    sets = np.random.default_rng(0).random((TRIALS, energy.size)) < 0.5
    for mask in (*singles, *sets, np.zeros(energy.size, np.bool_)):
        _check_symmetry(energy, mask, size)
    for step in queyranne(_with_modest_edges(energy), start):
        _check_symmetry(energy, step.solution, size)
        yield replace(step, value=energy.value(step.solution))
