"""Run-length coding of a label map."""

import numpy as np

from vtrack.core.arrays import Bytes, Integers, compiled, inlined
from vtrack.core.exchange import ROAD, Blobs
from vtrack.core.lanes import LANES, Lanes, count_bits, load, to_bits, where
from vtrack.perception.masks import empty_bits


def encode(labels: Bytes, behind: Bytes | None = None) -> tuple[Integers, Integers, Bytes]:
    """The row_starts, run_ends and run_kinds of Blobs. The labels `behind` take the place of ROAD."""
    labels = np.ascontiguousarray(labels)
    behind = labels if behind is None else behind
    steps, row_starts = empty_bits(labels.shape), np.zeros(len(labels) + 1, np.int32)
    _find_steps(labels, behind, steps, row_starts)
    run_ends, run_kinds = np.empty(row_starts[-1], np.uint16), np.empty(row_starts[-1], np.uint8)
    _list_runs(labels, behind, steps, run_ends, run_kinds)
    return row_starts, run_ends, run_kinds


def decode(blobs: Blobs) -> Bytes:
    """The label map (height, width)."""
    ends = blobs.run_ends.astype(np.int64)
    lengths = np.diff(ends, prepend=0)
    lengths[blobs.row_starts[:-1]] = ends[blobs.row_starts[:-1]]
    return np.repeat(blobs.run_kinds, lengths).reshape(-1, blobs.width)


@inlined
def _shown(labels: Bytes, behind: Bytes, y: int, x: int) -> Lanes:
    front = load(labels, y, x)
    return where(front == ROAD, load(behind, y, x), front)


@compiled
def _find_steps(labels: Bytes, behind: Bytes, steps: Integers, row_starts: Integers) -> None:
    """Write the bits of the pixels that differ from the next in their row, and `row_starts` (height + 1)."""
    for y in range(labels.shape[0]):
        runs = 1
        for word in range(steps.shape[0]):
            x = word * LANES
            steps[word, y] = to_bits(_shown(labels, behind, y, x) != _shown(labels, behind, y, x + 1))
            runs += count_bits(steps[word, y])
        row_starts[y + 1] = row_starts[y] + runs


@compiled
def _list_runs(labels: Bytes, behind: Bytes, steps: Integers, run_ends: Integers, run_kinds: Bytes) -> None:
    """Write a run for each step and for each row's end."""
    run, last = 0, labels.shape[1] - 1
    for y in range(labels.shape[0]):
        for word in range(steps.shape[0]):
            bits = steps[word, y]
            while bits:
                below = bits - np.uint64(1)
                x = word * LANES + count_bits(below & ~bits)
                run_ends[run], run_kinds[run] = x + 1, labels[y, x] or behind[y, x]
                run, bits = run + 1, bits & below
        run_ends[run], run_kinds[run] = last + 1, labels[y, last] or behind[y, last]
        run += 1
