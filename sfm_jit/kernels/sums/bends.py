"""The bends of concave regions, and the arcs from each bend's members to its extra node."""

from typing import NamedTuple

from ..runtime.indexing import unsigned
from ..runtime.jit import branchy
from ..runtime.records import record
from ..runtime.tolerances import TINY
from ..runtime.types import Floats, Indices, Longs
from .groups import Groups


@record
class Bends(NamedTuple):
    """Each is c · min(k, t), for k chosen members of its region."""

    regions: Longs
    heights: Floats  # c
    counts: Longs  # t


@branchy
def list_bends(groups: Groups, bends: Bends) -> int:
    """One before each count at which a region's gains fall. Return their number."""
    listed = 0
    for region in range(groups.kind.size):
        gains = groups.data[groups.start[region] : groups.stop[region]]
        for count in range(1, gains.size):
            if gains[count - 1] > gains[count]:
                bends.regions[listed] = region
                bends.heights[listed] = gains[count - 1] - gains[count]
                bends.counts[listed] = count
                listed += 1
    return listed


@branchy
def list_arcs(groups: Groups, bends: Bends, size: int, tails: Indices, heads: Indices, limits: Floats) -> None:
    """Bend by bend. The extra nodes are numbered from `size`."""
    arc = 0
    for bend in range(bends.regions.size):
        region = unsigned(bends.regions[bend])
        for member in groups.members[groups.first[region] : groups.first[region + 1]]:
            tails[arc] = member
            heads[arc] = size + bend
            limits[arc] = bends.heights[bend]
            arc += 1


@branchy
def complete_bases(groups: Groups, bends: Bends, flows: Floats, base: Floats) -> None:
    """Add to `base` what each bend's `flows` lack to be a base of it: within its height, they must sum to c · t."""
    arc = 0
    for bend in range(bends.regions.size):
        region = unsigned(bends.regions[bend])
        members = groups.members[groups.first[region] : groups.first[region + 1]]
        amounts = flows[arc : arc + members.size]
        arc += members.size
        height = bends.heights[bend]
        room_above = room_below = 0.0
        for amount in amounts:
            room_above += height - amount
            room_below += amount
        missing = height * bends.counts[bend] - room_below
        share = missing / max(room_above if missing > 0 else room_below, abs(missing) + TINY)
        for k in range(members.size):
            base[unsigned(members[k])] += share * (height - amounts[k] if missing > 0 else amounts[k])
