"""The inner problem of the two-block active set (Kumar and Bach 2017, equations 22 and 28).

Each of two contractions gives its parts values v. They minimise ½ Σ mass (v₁ - v₂)² - gains · v plus the two
variations. The quadratic form is the Laplacian of a bipartite graph of the parts.
"""

import numpy as np

from ...kernels.cuts.components import totals
from ...kernels.runtime.tolerances import SHORT_SUM, TINY
from ...kernels.runtime.types import Floats, Indices
from ...kernels.runtime.vectors import dot
from .contraction import Contraction, GraphProx, levels_of

# In one call; the outer loop goes on from an unfinished answer.
SWEEPS, FACES, GRADIENTS = 10, 2, 12
DAMPING = 0.2  # of a first step on a face, which has no minimum while x is not optimal

Values = tuple[Floats, Floats]


class TranslatedDykstra:
    """The problem falls apart into components, the levels of x. `component` gives that of each side's parts."""

    def __init__(self, sides: list[Contraction], mass: Floats, half: Floats, component: list[Indices]) -> None:
        from scipy import sparse

        self.sides, self.component, self.count = sides, component, int(component[0].max()) + 1
        self.overlap = sparse.csr_array((np.broadcast_to(mass, half.shape), (sides[0].labels, sides[1].labels)))
        self.gains = [side.total(half) - side.costs for side in sides]
        self.degree = [side.total(mass) for side in sides]
        self.proxes = [GraphProx(side.graph, degree) for side, degree in zip(sides, self.degree, strict=True)]

    def sweep(self, second: Floats) -> Values:
        """One of Dykstra's iterations: the best first values for these second ones, and back."""
        first = self.proxes[0](self.gains[0] + self.overlap @ second)
        return first, self.proxes[1](self.gains[1] + self.overlap.T @ first)

    def _mismatch(self, second: Floats, values: Values) -> float:
        """How far the two bases are from adding up."""
        return dot(self.degree[1], np.abs(values[1] - second))

    def by_sweeps(self, second: Floats, tolerance: float) -> tuple[Floats, Values]:
        """Accelerated Dykstra (section 4.4.1). Both solvers return second values, and the sweep from those."""
        ahead, count, values = second, 0, self.sweep(second)
        for _ in range(SWEEPS - 1):
            if self._mismatch(ahead, values) <= tolerance:
                break
            new = values[1]
            count = 0 if dot(self.degree[1] * (ahead - new), new - second) > 0 else count + 1
            second, ahead = new, new + count / (count + 3) * (new - second)
            values = self.sweep(ahead)
        return ahead, values

    def _face_step(self, second: Floats, values: Values, damping: Floats) -> Floats:
        """Equation 30 by conjugate gradients, on the plateaus of a sweep, with the first values eliminated."""
        from scipy import sparse

        (rows, m), (columns, n) = (
            s.graph.components(levels_of(v, 0.0)) for s, v in zip(self.sides, values, strict=True)
        )
        pairs = self.overlap.tocoo()
        across = sparse.csr_array((pairs.data, (rows[pairs.row], columns[pairs.col])), (m, n))
        back, inner = across.T, totals(rows, self.degree[0], m)
        diagonal = totals(columns, self.degree[1] * (1 + damping[self.component[1]]), n)
        # On this face a sweep is affine, and the next would start from this residual.
        moved = totals(rows, self.overlap @ (values[1] - second), m)
        residual, step, direction, norm = back @ (moved / inner), np.zeros(n), np.zeros(n), 1.0
        for count in range(GRADIENTS):
            before, norm = norm, dot(residual, residual / diagonal)
            if count == 0:
                least = SHORT_SUM * norm + TINY
            if norm <= least:
                break
            direction = residual / diagonal + norm / before * direction
            image = diagonal * direction - back @ (across @ direction / inner)
            length = norm / dot(direction, image)
            step, residual = step + length * direction, residual - length * image
        return step[columns]

    def _objective(self, second: Floats, values: Values) -> tuple[Floats, Floats]:
        """By component, after a sweep; and the size of its terms. A prox's variation is its base times its values."""
        own = values[0] * (self.overlap @ second - self.degree[0] * values[0] / 2)
        ends = self.degree[1] * values[1] ** 2 / 2
        own, others = (np.bincount(self.component[k], v, self.count) for k, v in enumerate((own, ends)))
        return own - others, others

    def by_faces(self, second: Floats, tolerance: float) -> tuple[Floats, Values]:
        """The primal active set (section 4.4.2), with many constraints changing at once.

        A sweep releases the constraints whose multipliers are negative, and adds all that block the step on
        the face. A component where that raises the objective takes no step, and is damped more next time.
        Sweeps then spread the mismatch that the new constraints leave, which the oracles would take for violations.
        """
        damping, values = np.full(self.count, DAMPING), self.sweep(second)
        for _ in range(FACES):
            if self._mismatch(second, values) <= tolerance:
                break
            aim = values[1] + self._face_step(second, values, damping)
            tried, (before, size) = self.sweep(aim), self._objective(second, values)
            better = self._objective(aim, tried)[0] <= before + 16 * SHORT_SUM * size
            damping *= np.where(better, 1 / 2, 8)
            one, other = (better[component] for component in self.component)
            second = np.where(other, aim, second)
            values = np.where(one, tried[0], values[0]), np.where(other, tried[1], values[1])
        return self.by_sweeps(values[1], tolerance)
