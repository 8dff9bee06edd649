"""Run-length coding of a picture of pixel kinds."""

import numpy as np

from vtrack.arrays import Bytes, Integers, compiled
from vtrack.exchange import Blobs


@compiled
def encode(kinds: Bytes) -> tuple[Integers, Integers, Bytes]:
    """The row_starts, run_ends and run_kinds of Blobs."""
    height, width = kinds.shape
    row_starts = np.zeros(height + 1, np.int32)
    for row in range(height):
        line = kinds[row]
        changes = 1
        for column in range(width - 1):
            changes += line[column] != line[column + 1]
        row_starts[row + 1] = row_starts[row] + changes
    run_ends, run_kinds = np.empty(row_starts[-1], np.uint16), np.empty(row_starts[-1], np.uint8)
    for row in range(height):
        line, run = kinds[row], row_starts[row]
        for column in range(width - 1):
            if line[column] != line[column + 1]:
                run_ends[run], run_kinds[run] = column + 1, line[column]
                run += 1
        run_ends[run], run_kinds[run] = width, line[width - 1]
    return row_starts, run_ends, run_kinds


def decode(blobs: Blobs) -> Bytes:
    """The picture of pixel kinds."""
    ends = blobs.run_ends.astype(np.int64)
    lengths = np.diff(ends, prepend=0)
    lengths[blobs.row_starts[:-1]] = ends[blobs.row_starts[:-1]]
    return np.repeat(blobs.run_kinds, lengths).reshape(-1, blobs.width)
