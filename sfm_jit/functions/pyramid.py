"""A stencil cut at half the resolution, where flows cross a plateau in half the steps."""

import numpy as np

from ..kernels.cuts.network import clipped
from ..kernels.runtime.types import Floats
from .cut import StencilCut, ends


class Halving:
    """Blocks of two nodes along each axis that has edges. Masses and supplies become the blocks' means."""

    def __init__(self, fine: StencilCut) -> None:
        self.fine = fine
        self.axes = np.flatnonzero(np.any(fine.offsets, 0)).tolist()
        shape = tuple(-(-side // 2) if axis in self.axes else side for axis, side in enumerate(fine.shape))
        planes = []
        for offset in fine.offsets:
            # Against a block's mass, its faces count half as much as a node's.
            capacities = self.down(fine.plane(fine.grid.capacity, offset)).reshape(shape) / 2
            tails, _ = ends(offset)
            planes.append((offset, capacities[tails]))
        self.coarse = StencilCut.of(shape, planes)

    def down(self, values: Floats) -> Floats:
        """The mean of each block. One value for all nodes stays so."""
        if values.size == 1:
            return values
        values = values.reshape(self.fine.shape)
        for axis in self.axes:
            along = np.moveaxis(values, axis, 0)
            sums = along[::2].copy(order="K")
            sums[: len(along) // 2] += along[1::2]
            sums[len(along) // 2 :] *= 2  # the last node of an odd side is a block by itself
            values = np.moveaxis(sums, 0, axis)
        return values.ravel() / 2 ** len(self.axes)

    def up(self, values: Floats) -> Floats:
        """The value of each block at all its nodes, in the fine shape."""
        values = values.reshape(self.coarse.shape)
        for axis in reversed(self.axes):
            values = values.repeat(2, axis)
        return values[tuple(map(slice, self.fine.shape))]

    def write_flow_up(self, coarse_flow: Floats, flow: Floats) -> None:
        """Along an axis, an edge inside a block gets the mean of the flows into and out of the block."""
        flow[:] = 0.0
        for offset in self.coarse.offsets:
            plane = self.fine.plane(flow, offset)
            plane[...] = self.up(2 * self.coarse.plane(coarse_flow, offset))
            if np.abs(offset).sum() == 1:
                along = np.moveaxis(plane, int(np.argmax(offset)), 0)
                along[2::2] += along[1:-1:2]
                along[::2] /= 2
        clipped(self.fine.grid, flow, out=flow)
