"""The prox of one energy at point after point, each started from the one before."""

import numpy as np

from ..functions.cut import as_cut
from ..functions.energy import Energy
from ..kernels.cuts.network import no_flow
from ..kernels.pursuit.descent import centred
from ..kernels.runtime.tolerances import ROUNDING
from ..kernels.runtime.types import Floats
from ..kernels.runtime.vectors import affine, middle, typical
from .cuts.first_order import FINE_GRAIN, Guesser
from .cuts.min_cut import starting_flow
from .fastest import fastest_prox
from .protocol import ProxProblem, State, last
from .stand_ins import tamed
from .tv.exact import LARGE, settle, solve_tv


class WarmProx:
    """Exact. A call takes y, the masses, and a guess of the answer."""

    def __init__(self, energy: Energy, warm: State) -> None:
        self.energy, self.cut, self.state = energy, energy.as_cut(), warm
        if self.cut is not None:
            net = self.cut.network
            start = starting_flow(net, warm)
            self.is_warm = start is not None
            self.state = {"network": net, "flow": no_flow(net) if start is None else start}

    def pull(self) -> float:
        """The typical size of the penalty's gains; 0 if it has none."""
        return max(typical(self.energy.reach(), 0.0), typical(self.energy.costs, 0.0))

    def noise(self) -> float:
        """What rounding leaves in the sum of the gains. Those of a cut cancel exactly, edge by edge."""
        if self.cut is not None:
            return 0.0
        others = Energy(self.energy.costs, tuple(term for term in self.energy.terms if as_cut(term) is None))
        return ROUNDING * float(others.reach().sum())

    def __call__(self, y: Floats, mass: Floats, near: Floats) -> Floats:
        if self.cut is None:
            problem = ProxProblem(self.energy, y, mass, warm=self.state | {"x": near})
            step = last(tamed(fastest_prox(problem)[1], problem, {}))
            self.state = step.state
            return step.solution
        x, supply = (near if self.is_warm else y).copy(), mass * y - self.energy.costs
        for _ in solve_tv(self.cut, supply, mass, self.state["flow"], x, warm=self.is_warm):
            pass
        self.is_warm = True
        return x


class NearProx(WarmProx):
    """For a small cut whose points lie close together. The last flow is a better start than any guess.

    A graph with fewer edges than nodes is left to the direct methods.
    """

    def __call__(self, y: Floats, mass: Floats, near: Floats) -> Floats:
        net = self.state["network"]
        if not self.is_warm or net.size >= LARGE or net.capacity.size < 2 * net.size:
            return super().__call__(y, mass, near)
        x = near.copy()
        for _ in settle(net, mass * y - self.energy.costs, mass, self.state["flow"], x):
            pass
        return x


class RoughProx:
    """For a cut: so many steps of stage 1 a call. Their flow converges along with the outer method."""

    def __init__(self, exact: WarmProx, metric: Floats, gradient: Floats, steps: int) -> None:
        """All masses will be multiples of `metric`, and the flows about as large as `gradient`."""
        self.costs, self.flow, self.steps = exact.energy.costs, exact.state["flow"], steps
        supply, unit = np.empty(gradient.size, np.float32), typical(gradient)
        self.guesser = Guesser(exact.state["network"], supply, metric / metric.mean(), self.flow, unit, 0)

    def __call__(self, y: Floats, mass: Floats, near: Floats) -> Floats:
        heft, centre = float(mass.mean()), middle(near[:: near.size // 101 + 1])
        self.guesser.restart(
            centred(y, centre, mass, self.costs), centred(near, centre, np.array([heft]), np.zeros(1)), self.steps // 4
        )
        self.guesser.advance(self.steps)
        return affine(self.guesser.x, self.guesser.unit / heft, centre, np.empty(self.guesser.x.size))

    def hand_back(self) -> None:
        """Give the flow to the exact prox."""
        self.guesser.write_flow(self.flow, self.guesser.unit * FINE_GRAIN)
