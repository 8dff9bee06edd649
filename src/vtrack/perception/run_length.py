"""Run-length coding of a label map."""

import numpy as np

from vtrack.core.arrays import Bytes, Integers, compiled, inlined
from vtrack.core.exchange import HIDDEN, ROAD, Blobs
from vtrack.core.lanes import LANES, count_bits, load, to_bits, to_flags, where
from vtrack.perception.masks import Mask, empty_bits


def encode(labels: Bytes, hidden: Mask | None = None) -> tuple[Integers, Integers, Bytes]:
    """The row_starts, run_ends and run_kinds of Blobs. ROAD becomes HIDDEN where it is `hidden`."""
    labels, bits = np.ascontiguousarray(labels), (hidden or Mask.nothing(labels.shape)).bits
    steps, row_starts = empty_bits(labels.shape), np.zeros(len(labels) + 1, np.int32)
    _find_steps(labels, bits, steps, row_starts)
    run_ends, run_kinds = np.empty(row_starts[-1], np.uint16), np.empty(row_starts[-1], np.uint8)
    _list_runs(labels, bits, steps, run_ends, run_kinds)
    return row_starts, run_ends, run_kinds


def decode(blobs: Blobs) -> Bytes:
    """The label map (height, width)."""
    ends = blobs.run_ends.astype(np.int64)
    lengths = np.diff(ends, prepend=0)
    lengths[blobs.row_starts[:-1]] = ends[blobs.row_starts[:-1]]
    return np.repeat(blobs.run_kinds, lengths).reshape(-1, blobs.width)


@compiled
def _find_steps(labels: Bytes, hidden: Integers, steps: Integers, row_starts: Integers) -> None:
    """Write `row_starts` (height + 1), and the bits of the pixels whose label is not that to their left."""
    one, last = np.uint64(1), np.uint64(LANES - 1)
    for y in range(labels.shape[0]):
        runs, hidden_before = 1, hidden[0, y] & one
        for word in range(steps.shape[0]):
            x, bits = word * LANES, hidden[word, y]
            own, left = load(labels, y, x), load(labels, y, x - 1)
            own = where((own == ROAD) & to_flags(bits), HIDDEN, own)
            left = where((left == ROAD) & to_flags(bits << one | hidden_before), HIDDEN, left)
            past = np.uint64(max(x + LANES - labels.shape[1], 0))  # lanes beyond the row's end
            steps[word, y], hidden_before = to_bits(own != left) << past >> past, bits >> last
            runs += count_bits(steps[word, y])
        row_starts[y + 1] = row_starts[y] + runs


@inlined
def _kind(labels: Bytes, hidden: Integers, y: int, x: int) -> np.uint8:
    is_hidden = hidden[x // LANES, y] >> np.uint64(x % LANES) & np.uint64(1)
    return np.uint8(HIDDEN if is_hidden and labels[y, x] == ROAD else labels[y, x])


@compiled
def _list_runs(
    labels: Bytes, hidden: Integers, steps: Integers, run_ends: Integers, run_kinds: Bytes
) -> None:
    """Write the run that ends at each step, and at each row's end."""
    run, width = 0, labels.shape[1]
    for y in range(labels.shape[0]):
        for word in range(steps.shape[0]):
            bits = steps[word, y]
            while bits:
                below = bits - np.uint64(1)
                end = word * LANES + count_bits(below & ~bits)
                run_ends[run], run_kinds[run] = end, _kind(labels, hidden, y, end - 1)
                run, bits = run + 1, bits & below
        run_ends[run], run_kinds[run] = width, _kind(labels, hidden, y, width - 1)
        run += 1
