"""The memory that the algorithms of stages 2 and 3 share, as each would otherwise bring its own into the cache."""

from ..cuts.distances import Preflow
from ..runtime.jit import compiled_as
from ..runtime.types import Floats, Indices, Signs
from .freezing import Components
from .segments import Segments

INTEGER_ROWS = 6


def lay_out(excess: Floats, integers: Indices, flags: Signs) -> tuple[Components, Segments, Preflow]:
    """Three records over the same arrays, which need no initial values. `integers` has INTEGER_ROWS rows.

    `excess` and `region` mean the same in all. The other fields can overlap because their uses do not:

    - Stage 2 is done with `Components` before stage 3 starts.
    - A segment is listed, swept, pushed on and split, in that order, and each step writes only at its own nodes.
      The sweep is the last to read `rank` and `parent`. Each round of push-relabel sets its fields afresh.
      A split turns all the labels into `side` before it lists the parts.
    """
    region = integers[0]
    link = parent = current_arc = integers[1]
    size = next_place = integers[2]
    roots = rank = label = integers[3]
    next_active = marks = integers[4]
    next_unlisted = integers[5]
    side = relabel_count = flags
    return (
        Components(region, link, size, next_place, roots),
        Segments(excess, region, rank, parent, side, next_unlisted),
        Preflow(excess, region, label, current_arc, relabel_count, next_active, marks),
    )


compiled_as(lay_out, lambda *types: lay_out)  # Python and kernels both call it
