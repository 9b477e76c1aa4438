"""The inner problem of the two-block active set (Kumar and Bach 2017, equations 22 and 28).

Each of two ordered partitions gives its blocks values v that decrease within a component. They minimise
½ Σ mass (v₁ - v₂)² - gains · v, whose quadratic form is the Laplacian of a bipartite graph of the blocks.
"""

from typing import Any

import numpy as np

from ...kernels.runtime.sorting import pool_runs
from ...kernels.runtime.tolerances import SHORT_SUM
from ...kernels.runtime.types import Floats, Indices, Longs, Mask
from ...kernels.sums.groups import bounds_of

MAX_SWEEPS = 400  # in one call; the outer loop goes on from an unfinished answer
MAX_FACES = 60


class TranslatedDykstra:
    """Arrays list the first partition's blocks and then the second's."""

    def __init__(self, levels: list[Indices], mass: Floats, gains: Floats, component: list[Longs]) -> None:
        from scipy import sparse

        self.count, self.gains, self.component = component[0].size, gains, np.concatenate(component)
        self.overlap = sparse.csr_array((np.broadcast_to(mass, levels[0].shape), tuple(levels)))
        self.transposed = self.overlap.T.tocsr()
        self.degree = np.r_[self.overlap.sum(1), self.overlap.sum(0)]
        self.runs = [bounds_of(np.bincount(side)) for side in component]
        self.sides = slice(0, self.count), slice(self.count, None)
        self.leads = np.zeros(gains.size, np.bool_)  # the first block of each run of equal values

    def _isotonic(self, sums: Floats, side: int, leads: Mask) -> Floats:
        masses, leads[:] = self.degree[self.sides[side]], False
        pool_runs(sums.copy(), masses.copy(), self.runs[side], 0.0, np.empty(sums.size, np.int32), leads)
        first = np.flatnonzero(leads)
        return (np.add.reduceat(sums, first) / np.add.reduceat(masses, first))[np.cumsum(leads) - 1]

    def sweep(self, second: Floats) -> Floats:
        """One of Dykstra's iterations: the best first values for these second ones, and back."""
        one, other = self.sides
        first = self._isotonic(self.gains[one] + self.overlap @ second, 0, self.leads[one])
        return np.r_[first, self._isotonic(self.gains[other] + self.transposed @ first, 1, self.leads[other])]

    def _mismatch(self, second: Floats, values: Floats) -> Floats:
        """By component, how far the two bases are from adding up."""
        return np.bincount(
            self.component[self.count :], self.degree[self.count :] * np.abs(values[self.count :] - second)
        )

    def _laplacian(self, values: Floats) -> Floats:
        one, other = self.sides
        return self.degree * values - np.r_[self.overlap @ values[other], self.transposed @ values[one]]

    def by_sweeps(self, second: Floats, tolerance: float) -> Floats:
        """Accelerated Dykstra (section 4.4.1). Both solvers return the second values."""
        ahead, count = second, 0
        for _ in range(MAX_SWEEPS):
            values = self.sweep(ahead)
            if self._mismatch(ahead, values).sum() <= tolerance:
                break
            new = values[self.count :]
            count = 0 if np.sum(self.degree[self.count :] * (ahead - new) * (new - second)) > 0 else count + 1
            second, ahead = new, new + count / (count + 3) * (new - second)
        return values[self.count :]

    def _face_step(self, gradient: Floats, damping: Floats, live: Mask) -> Floats:
        """Solve equation 30, damped, with the blocks merged along the working set."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        blocks = np.flatnonzero(live[self.component])
        merged = np.cumsum(self.leads[blocks]) - 1
        merge: Any = sparse.csr_array((np.ones(blocks.size), (blocks, merged)), (gradient.size, merged[-1] + 1))
        across = merge[: self.count].T @ self.overlap @ merge[self.count :]
        diagonal = merge.T @ (self.degree * (1 + damping[self.component]))
        matrix = sparse.csc_matrix(sparse.dia_array((diagonal[None], [0]), across.shape) - across - across.T)
        matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return merge @ factors.solve(-(merge.T @ gradient))

    def by_faces(self, second: Floats, tolerance: float) -> Floats:
        """The primal active set (section 4.4.2), with many constraints changing at once.

        A sweep releases the constraints whose multipliers are negative. The step on the face is then
        projected, which adds all that block it; a component where that fails is damped more next time.
        """
        damping, spare = np.full(self.runs[0].size - 1, 1e-3), self.leads.copy()
        for _ in range(MAX_FACES):
            values = self.sweep(second)
            mismatch = self._mismatch(second, values)
            if mismatch.sum() <= tolerance:
                break
            gradient = self._laplacian(values) - self.gains
            live = mismatch > tolerance / (2 * mismatch.size)
            aim = self.degree * (values + self._face_step(gradient, damping, live))
            step = (
                np.concatenate([self._isotonic(aim[side], k, spare[side]) for k, side in enumerate(self.sides)])
                - values
            )
            change = np.bincount(self.component, step * (gradient + self._laplacian(step) / 2))
            better = change <= SHORT_SUM * np.bincount(self.component, np.abs(gradient * values))
            damping = np.clip(damping * np.where(better, 1 / 8, 16), 1e-9, 1)
            second = (values + step * better[self.component])[self.count :]
        return second
