"""Quick tests of whether a camera has moved since its picture was last matched with a reference.

An edge that shifts by d across itself changes the brightness there by d times its gradient. Upright and level
edges are judged apart, in each quarter of the scene, so that a shift along the road, a roll and a zoom all
show. Traffic and light change edges both ways, which leaves the median of the shifts at zero.
"""

import numpy as np

from vtrack.core.arrays import Flags, Floats, Integers
from vtrack.perception.registration.thumbnail import BLOCK_PX, Thumbnail, percentile

# One edge to a cell, so that a caption or the rim of the lens cannot outvote the scene.
_CELL_BLOCKS, _CELL_SHARE = 3, 0.3
_MIN_GROUP = 7
# In grey levels, and in those for each pixel.
_NOISE, _MIN_GRADIENT, _GRADIENT_FLOOR = 2.0, 0.05, 0.3
# Of a thumbnail. The median shift of each group must be within the first, and most of its edges the second.
_STEADY_PX, _AGREEING_PX, _MIN_AGREEING_SHARE = 0.3, 1.0, 0.6
_JOLT_PX = 0.4


class Edges:
    """The edges of a matched picture that show a shift best: the strong ones that traffic does not cross.

    `unrest` says by how many grey levels each block has lately changed.
    """

    def __init__(self, matched: Thumbnail, unrest: Floats, scene: Flags) -> None:
        size = (
            int(_CELL_SHARE * scene.sum()) // (4 * _CELL_BLOCKS**2) | 1
        )  # odd, so that a group has a middle
        groups, gradients = [], []
        for gradient in np.gradient(matched.relief, BLOCK_PX):
            groups.append(
                _quarters(_best(abs(gradient) * scene / (unrest + _NOISE), 4 * size), scene.shape[1])
            )
            gradients.append(gradient.take(groups[-1]))
        self._blocks: Integers = np.vstack(groups)
        self._relief, self._gradients = matched.relief.take(self._blocks), np.vstack(gradients)
        self._are_clear = size >= _MIN_GROUP and abs(self._gradients).min() > _MIN_GRADIENT

    def are_steady(self, later: Thumbnail) -> bool:
        """Whether a picture certainly shows the same scene, in the same place."""
        if not self._are_clear:
            return False
        shifts_px = np.sort(self._changes(later) / self._gradients)
        size, agreeing = shifts_px.shape[1], (abs(shifts_px) < _AGREEING_PX).sum(axis=1).min()
        return bool(
            agreeing >= _MIN_AGREEING_SHARE * size and abs(shifts_px[:, size // 2]).max() < _STEADY_PX
        )

    def are_jolted(self, later: Thumbnail) -> bool:
        """Whether most of the upright or of the level edges have plainly moved."""
        shifts_px = abs(self._changes(later)) / (abs(self._gradients) + _GRADIENT_FLOOR)
        return any(percentile(each, 50) > _JOLT_PX for each in shifts_px.reshape(2, -1))

    def _changes(self, later: Thumbnail) -> Floats:
        return np.asarray(later.relief.take(self._blocks) - self._relief)


def _best(scores: Floats, count: int) -> Integers:
    """The flat indices of the best blocks, of which no two are in one cell."""
    rows, columns = (side // _CELL_BLOCKS for side in scores.shape)
    blocks = np.arange(scores.size).reshape(scores.shape)[: rows * _CELL_BLOCKS, : columns * _CELL_BLOCKS]
    cells = (
        blocks.reshape(rows, _CELL_BLOCKS, columns, _CELL_BLOCKS).swapaxes(1, 2).reshape(rows * columns, -1)
    )
    winners = cells[np.arange(len(cells)), scores.take(cells).argmax(axis=1)]
    return np.resize(winners[np.argsort(-scores.take(winners), kind="stable")], count)


def _quarters(blocks: Integers, columns: int) -> Integers:
    """Split flat indices (4 n) into equal groups (4, n): upper and lower, and each into left and right."""
    halves = np.sort(blocks).reshape(2, -1)
    return np.take_along_axis(halves, np.argsort(halves % columns, kind="stable"), axis=1).reshape(4, -1)
