"""A sum of terms as a few blocks of groups with disjoint supports (Jegelka, Bach and Sra 2013, section 3)."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...functions.cut import as_cut
from ...functions.energy import Energy, stable_order
from ...functions.term import Term
from ...kernels.runtime.threads import workers
from ...kernels.runtime.types import Floats, Indices, Longs
from ...kernels.sums.groups import (
    CROWDED,
    OPAQUE,
    Groups,
    add_members,
    bounds_of,
    colour,
    joined,
    mark_lopsided,
    scratch_for,
    tabled,
)
from ...kernels.sums.paths import ROUNDS, paths_of
from ...kernels.sums.projections import project_rows
from ...states import GroupBases, State
from ..general.duality_gaps import certifier_for
from ..general.wolfe import WolfeProjector
from ..protocol import Iterate, Problem

Projector = Callable[[Floats], Floats]
# The largest supply that a warm start heeds, over the terms' largest gain. A projection is a base only to the rounding
# of the point projected, which for a warm x is then at most 2**10 gains: far enough for a face, and within USED_UP.
FARTHEST = 2**7


class Opaque(NamedTuple):
    """A group that Python projects on. `build` makes its projector from its members' masses."""

    members: Indices
    build: Callable[[Floats], Projector]


class Block(NamedTuple):
    rows: Longs  # the groups that the kernels know
    bounds: Longs  # of each thread's run of `rows`
    size: int  # their members, or 0 if they overlap and must take turns
    opaque: list[int]


def _opaque(term: Term, size: int) -> Opaque:
    members, direct = term.support(), term.projector()

    def build(mass: Floats) -> Projector:
        if direct is not None and np.ptp(mass) == 0:
            return direct
        index = np.zeros(size, np.int32)
        index[members] = np.arange(members.size)
        return WolfeProjector(Energy(np.zeros(members.size), (term.placed(index, members.size),)), mass)

    return Opaque(members, build)


def _coloured(terms: Energy, opaque: Sequence[Opaque]) -> tuple[Groups, Longs]:
    """All groups, the opaque ones last, and the block of each. Negative blocks are ready-made ones of paths."""
    layers = [table for term in terms.terms if (cut := as_cut(term)) is not None for table in paths_of(cut.network)]
    ready = len(layers) if len(layers) != ROUNDS + 1 else ROUNDS
    loose = layers[ready:] + [table for term in terms.terms if (table := term.as_groups()) is not None]
    if opaque:
        sizes = np.array([group.members.size for group in opaque], np.int64)
        members = np.concatenate([group.members for group in opaque])
        loose.append(tabled(OPAQUE, bounds_of(sizes), members, 0 * sizes, 0 * sizes, np.empty(0)))
    rest = joined(loose)
    colours = np.empty(rest.kind.size, np.int64)
    colour(rest, np.zeros(terms.size, np.int64), colours)
    counts = [table.kind.size for table in layers[:ready]]
    return joined(layers[:ready] + [rest] * bool(loose)), np.r_[np.repeat(np.arange(-ready, 0), counts), colours]


class Blocks:
    """Keeps a base for each group, in `shares`. The sum of those is a base of all the terms."""

    def __init__(self, problem: Problem, terms: Energy | None = None, extra: Sequence[Opaque] = ()) -> None:
        """The problem's terms; or `terms` and `extra`, which add up to them."""
        terms = terms or problem.energy
        self.supply, self.mass, self._projections = problem.supply, problem.mass, 0
        opaque = [*extra, *(_opaque(term, terms.size) for term in terms.opaque())]
        opaque = [group for group in opaque if group.members.size]
        self.groups, colours = _coloured(terms, opaque)
        self._opaque = dict(enumerate(opaque, colours.size - len(opaque)))
        self.shares = np.zeros(self.groups.members.size)
        self.scratch = scratch_for(self.groups, workers(self.shares.size))
        order = stable_order(colours - colours.min(initial=0))
        runs = np.split(order, np.flatnonzero(np.diff(colours[order])) + 1) if order.size else []
        self.blocks = [self.block_of(rows, colours[rows[0]] != CROWDED) for rows in runs]
        self.everything = self.block_of(np.arange(colours.size, dtype=np.int64), True)
        self.weigh(self.mass)
        self._start(problem.warm, problem.energy if extra else terms)

    @property
    def calls(self) -> int:
        return self._projections

    def block_of(self, rows: Longs, parallel: bool) -> Block:
        known = self.groups.kind[rows] != OPAQUE
        filled = bounds_of(self.groups.first[rows[known] + 1] - self.groups.first[rows[known]])
        size = int(filled[-1]) * bool(parallel)
        bounds = np.searchsorted(filled, np.linspace(0, filled[-1], workers(size) + 1))
        return Block(rows[known], bounds, size, rows[~known].tolist())

    def weigh(self, mass: Floats) -> None:
        """Project in the norm Σ s² / mass from now on."""
        self.metric = mass
        self.projectors = {
            g: group.build(mass[group.members] if mass.size > 1 else mass) for g, group in self._opaque.items()
        }

    def _start(self, warm: State, terms: Energy) -> None:
        pull, marks = np.zeros(self.supply.size), np.ones(self.groups.kind.size, np.bool_)
        most = np.abs(self.supply).max()
        x = warm.x if warm.x is not None or warm.mask is None else warm.mask - 0.5
        if x is not None or warm.bases is not None:
            most = min(most, FARTHEST * terms.reach().max())
        if warm.bases is not None and np.array_equal(warm.bases.members, self.groups.members):
            if np.abs(warm.bases.shares).max(initial=0) <= 2**10 * most:  # or its rounding would swamp this problem
                self.shares[:] = warm.bases.shares
        elif x is not None and x.any():
            pull = x * (8 * most / np.abs(x).max())  # far out along x, the nearest base is on the face that x exposes
        else:
            mark_lopsided(self.groups, marks)
        if marks.any():
            self.project(self.block_of(np.flatnonzero(marks), True), pull)

    def project(self, block: Block, pull: Floats, *, absorb: bool = False) -> None:
        """Move the block's bases to the projections of base + `pull`. If `absorb`, take the change out of `pull`."""
        self._projections += 1
        count = block.bounds.size - 1
        project_rows(count, self.groups, block.rows, block.bounds, self.shares, pull, self.metric, absorb, self.scratch)
        for g in block.opaque:
            span = slice(*self.groups.first[g : g + 2])
            point = self.shares[span] + pull[self.groups.members[span]]
            self.shares[span] = self.projectors[g](point.copy())
            if absorb:
                pull[self.groups.members[span]] = point - self.shares[span]

    def copies(self) -> Floats:
        """How many groups each node is in."""
        return np.bincount(self.groups.members, minlength=self.supply.size) * 1.0

    def residual(self, shares: Floats | None = None) -> Floats:
        """The supply minus the bases, which is mass * x."""
        residual = self.supply.copy()
        add_members(self.groups.members, self.shares if shares is None else shares, -1.0, residual)
        return residual

    def state(self, shares: Floats | None = None) -> State:
        return State(bases=GroupBases(self.groups.members, self.shares if shares is None else shares))

    def is_direct(self) -> bool:
        """Whether one sweep of projections solves the problem."""
        approximate = any(isinstance(projector, WolfeProjector) for projector in self.projectors.values())
        return not approximate and (len(self.blocks) < 2 or self.copies().max() < 2)


def is_one_block(energy: Energy) -> bool:
    """Whether the terms, none of them a cut, have disjoint supports and projections of their own."""
    if any(as_cut(term) is not None for term in energy.terms) or not all(term.projector() for term in energy.opaque()):
        return False
    supports = [term.support() if (groups := term.as_groups()) is None else groups.members for term in energy.terms]
    return sum(map(len, supports)) <= energy.size and np.bincount(np.concatenate(supports)).max(initial=0) < 2


def sweeps(blocks: Blocks, problem: Problem) -> Iterator[Iterate]:
    """Cyclic block descent on the dual: each block in turn takes what it can of the residual."""
    certifier, direct = certifier_for(problem), blocks.is_direct()
    while True:
        residual = blocks.residual()
        for block in blocks.blocks:
            blocks.project(block, residual, absorb=True)
        yield certifier(residual, blocks.state(), final=direct, oracle_calls=blocks.calls)
        if direct:
            return


def project_cyclically(problem: Problem) -> Iterator[Iterate]:
    return sweeps(Blocks(problem), problem)
