"""Projections on the base polytopes of groups, in sweeps and in coordinate steps.

Each group keeps a base, its `shares`, stored beside its members. All norms are Σ s² / mass.
"""

from typing import NamedTuple

from ..runtime.indexing import unsigned
from ..runtime.jit import kernel, subroutine
from ..runtime.parallel import over_workers, prange
from ..runtime.records import record
from ..runtime.types import Floats, Longs
from ..tv.chains import Chain, solve_chain
from . import cliques, hierarchies, regions
from .groups import CLIQUE, OPAQUE, PATH, REGION, Groups
from .scratch import Scratch, own


@subroutine
def _project(groups: Groups, g: int, point: Floats, mass: Floats, nearest: Floats, work: Scratch) -> None:
    """Write the group's base that is nearest to a point, both by member."""
    members, rows = groups.members[groups.first[g] : groups.first[g + 1]], slice(groups.start[g], groups.stop[g])
    data, x, masses = groups.data[rows], work.reals[2, : members.size], work.reals[3, : min(members.size, mass.size)]
    for k in range(masses.size):
        masses[k] = mass[min(unsigned(members[k]), mass.size - 1)]
    if groups.kind[g] == PATH:
        solve_chain(Chain(point, masses, data[: x.size], data[data.size - x.size :]), x, work.hulls)
    elif groups.kind[g] == REGION:
        regions.prox(data, point, masses, x, work)
    elif groups.kind[g] == CLIQUE:
        cliques.prox(data, point, masses, x, work)
    else:
        hierarchies.prox(data, groups.links[rows], point, masses, x, work)
    for k in range(x.size):
        nearest[k] = point[k] - masses[min(k, masses.size - 1)] * x[k]


@kernel
def _project_share(
    groups: Groups,
    rows: Longs,
    bounds: Longs,
    shares: Floats,
    pull: Floats,
    mass: Floats,
    absorb: bool,
    scratch: Scratch,
    worker: int,
    _: int,
) -> None:
    work = own(scratch, worker)
    for g in rows[bounds[worker] : bounds[worker + 1]]:
        span = slice(groups.first[g], groups.first[g + 1])
        members, base = groups.members[span], shares[span]
        point = work.reals[4, : members.size]
        for k in range(members.size):
            point[k] = base[k] + pull[unsigned(members[k])]
        _project(groups, g, point, mass, base, work)
        if absorb:
            for k in range(members.size):
                pull[unsigned(members[k])] = point[k] - base[k]


@over_workers(_project_share)
def project_rows(
    workers: int,
    groups: Groups,
    rows: Longs,
    bounds: Longs,
    shares: Floats,
    pull: Floats,
    mass: Floats,
    absorb: bool,
    scratch: Scratch,
) -> None:
    """Move the bases of `rows` to the projections of base + `pull`, each thread between two `bounds`.

    If `absorb`, `pull` loses what the bases gain; the threads' groups must then share no member.
    """
    for worker in prange(workers):
        _project_share(groups, rows, bounds, shares, pull, mass, absorb, scratch, unsigned(worker), workers)


@record
class Descent(NamedTuple):
    """The state of APPROX (Fercoq and Richtárik 2015), whose iterate is shares + θ² lead."""

    shares: Floats
    lead: Floats
    residual: Floats  # by node: the supply minus the shares
    total_lead: Floats  # by node


@kernel
def aim(groups: Groups, g: int, state: Descent, theta: float, point: Floats) -> None:
    """The point that a coordinate step of group g projects."""
    first, stride = groups.first[g], 1 / (groups.kind.size * theta)
    for k in range(point.size):
        node = unsigned(groups.members[first + k])
        point[k] = state.shares[first + k] + stride * (state.residual[node] - theta * theta * state.total_lead[node])


@kernel
def land(groups: Groups, g: int, state: Descent, theta: float, nearest: Floats) -> None:
    """Finish the step with the projection of its aim."""
    first, lag = groups.first[g], (1 - groups.kind.size * theta) / (theta * theta)
    for k in range(nearest.size):
        node, move = unsigned(groups.members[first + k]), nearest[k] - state.shares[first + k]
        state.shares[first + k] = nearest[k]
        state.residual[node] -= move
        state.lead[first + k] -= lag * move
        state.total_lead[node] -= lag * move


@kernel
def descend(groups: Groups, picks: Longs, thetas: Floats, state: Descent, mass: Floats, scratch: Scratch) -> int:
    """Step on each of `picks` up to the first opaque one; return how many steps that were."""
    work = own(scratch, 0)
    for count, g in enumerate(picks):
        if groups.kind[g] == OPAQUE:
            return count
        point = work.reals[4, : groups.first[g + 1] - groups.first[g]]
        aim(groups, g, state, thetas[count], point)
        _project(groups, g, point, mass, point, work)
        land(groups, g, state, thetas[count], point)
    return picks.size


@kernel
def fill_thetas(theta: float, thetas: Floats) -> None:
    for k in range(thetas.size):
        thetas[k] = theta
        theta *= ((theta * theta + 4) ** 0.5 - theta) / 2
