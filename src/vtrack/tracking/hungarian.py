"""The Hungarian method, by shortest augmenting paths, for kernels, which cannot call SciPy's."""

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled


@compiled
def best_pairs(gains: Floats) -> Integers:
    """Each row's column (n), or -1, in the pairing with the largest sum of `gains` (n, m), none negative."""
    rows, columns = gains.shape
    # Each row has a spare column that gains nothing. The last column of all holds the row that is added.
    start = columns + rows
    row_prices, prices, slack = np.zeros(rows), np.zeros(start + 1), np.zeros(start + 1)
    owners, before = np.empty(start + 1, np.int64), np.empty(start + 1, np.int64)
    reached, picks = np.empty(start + 1, np.bool_), np.empty(rows, np.int64)
    owners[:] = picks[:] = -1
    for added in range(rows):
        owners[start], column = added, start
        slack[:], reached[:] = np.inf, False
        while owners[column] >= 0:
            reached[column] = True
            row, step, nearest = owners[column], np.inf, 0
            for k in range(start):
                if not reached[k]:
                    cost = -(gains[row, k] if k < columns else 0.0) - row_prices[row] - prices[k]
                    if cost < slack[k]:
                        slack[k], before[k] = cost, column
                    if slack[k] < step or (slack[k] == step and owners[k] < 0 <= owners[nearest]):
                        step, nearest = slack[k], k
            for k in range(start + 1):
                if reached[k]:
                    row_prices[owners[k]] += step
                    prices[k] -= step
                else:
                    slack[k] -= step
            column = nearest
        while column != start:
            owners[column] = owners[before[column]]
            column = before[column]
    for k in range(columns):
        if owners[k] >= 0 and gains[owners[k], k] > 0:
            picks[owners[k]] = k
    return picks
