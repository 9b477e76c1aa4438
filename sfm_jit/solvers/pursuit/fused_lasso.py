"""FISTA on the exact prox of a Lovász extension plus an ℓ1 term."""

from collections.abc import Iterator
from dataclasses import replace

from ...functions.energy import Energy
from ...kernels.runtime.types import Floats
from ...kernels.runtime.vectors import typical
from ...states import State
from ..protocol import Iterate, RegularizedProblem
from ..tv.shrinkage import Shrinkage
from ..warm_prox import WarmProx
from .fista import fista


class SparseProx(WarmProx):
    """Each half of the `Shrinkage` keeps a flow of its own."""

    def __init__(self, energy: Energy, l1: Floats, warm: State) -> None:
        super().__init__(energy, warm)
        self.shrinkage, self.other = Shrinkage(l1), WarmProx(energy, warm)
        self.answers: list[Floats] = []

    def pull(self) -> float:
        return max(super().pull(), typical(self.shrinkage.l1, 0.0))

    def __call__(self, y: Floats, mass: Floats, near: Floats) -> Floats:
        l1, starts = self.shrinkage.l1, self.answers or [near, near]
        if self.shrinkage.is_threshold(mass):
            self.answers = [super().__call__(y, mass, starts[0])]
            return self.shrinkage.thresholded(self.answers[0], mass)
        self.answers = [super().__call__(y - l1 / mass, mass, starts[0]), self.other(y + l1 / mass, mass, starts[1])]
        return self.shrinkage.combined(*self.answers)


def sparse_fista(l1: Floats, problem: RegularizedProblem) -> Iterator[Iterate]:
    prox = SparseProx(problem.energy, l1, problem.warm)
    for step in fista(problem, prox):
        yield replace(step, value=step.value + prox.shrinkage.penalty(step.solution))
