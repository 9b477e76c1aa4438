"""The prox of one energy at point after point, each started from the one before."""

from dataclasses import replace

from ..functions.cut import as_cut
from ..functions.energy import Energy
from ..kernels.cuts.network import no_flow
from ..kernels.runtime import tuning
from ..kernels.runtime.tolerances import ROUNDING
from ..kernels.runtime.types import Floats
from ..states import COLD, NetworkFlow, State
from .cuts.primal_dual import PrimalDual
from .cuts.scaling import Scaling
from .cuts.warm_flows import starting_flow
from .fastest import fastest_prox
from .protocol import ProxProblem, last
from .tv.exact import solve_tv
from .tv.settle import settle


class WarmProx:
    """Exact. A call takes y, the masses, and a point near the answer."""

    def __init__(self, energy: Energy, warm: State = COLD) -> None:
        self.energy = energy
        self.cut = energy.as_cut()
        self.state = warm
        if self.cut is not None:
            self.net = self.cut.flow_network
            start = starting_flow(self.net, warm)
            self.is_warm = start is not None
            self.flow = no_flow(self.net) if start is None else start
            self.state = State(flow=NetworkFlow(self.net, self.flow))

    def pull(self) -> float:
        """The typical size of the penalty's gains; 0 if it has none."""
        return self.energy.typical_gain()

    def noise(self) -> float:
        """What rounding leaves in the sum of the gains. Those of a cut cancel exactly, edge by edge."""
        if self.cut is not None:
            return 0.0
        others = Energy(self.energy.costs, tuple(term for term in self.energy.terms if as_cut(term) is None))
        return ROUNDING * float(others.reach().sum())

    def __call__(self, y: Floats, mass: Floats, near: Floats) -> Floats:
        if self.cut is None:
            problem = ProxProblem(self.energy, y, mass, warm=replace(self.state, x=near))
            step = last(fastest_prox(problem).solver(problem))
            self.state = step.state
            return step.solution
        x = (near if self.is_warm else y).copy()
        supply = mass * y - self.energy.costs
        for _ in solve_tv(self.cut, supply, mass, self.flow, x, warm=self.is_warm):
            pass
        self.is_warm = True
        return x


class NearProx(WarmProx):
    """For a small cut whose points lie close together. The last flow is a better start than primal-dual steps give.

    A graph with fewer edges than nodes is left to the direct methods.
    """

    def __call__(self, y: Floats, mass: Floats, near: Floats) -> Floats:
        net = self.net
        if not self.is_warm or net.size >= tuning.RENUMBERING_SIZE or net.capacity.size < 2 * net.size:
            return super().__call__(y, mass, near)
        x = near.copy()
        for _ in settle(net, mass * y - self.energy.costs, mass, self.flow, x):
            pass
        return x


class RoughProx:
    """For a cut: a fixed number of primal-dual steps a call. Their flow converges along with the outer method."""

    def __init__(self, exact: WarmProx, metric: Floats, gradient: Floats, steps: int) -> None:
        """All masses will be multiples of `metric`, and the flows about as large as `gradient`."""
        self.costs = exact.energy.costs
        self.flow = exact.flow
        self.steps = steps
        self.iteration = PrimalDual.for_restarts(exact.net, metric, self.flow, Scaling.of_flows(gradient, metric))

    def __call__(self, y: Floats, mass: Floats, near: Floats) -> Floats:
        self.iteration.restart_prox(y, mass, self.costs, near, self.steps // tuning.ROUGH_AGE_DIVISOR)
        self.iteration.advance(self.steps)
        return self.iteration.x()

    def hand_back(self) -> None:
        """Give the flow to the exact prox."""
        self.iteration.write_flow(self.flow)
