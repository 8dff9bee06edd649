"""Linear algebra on matrices (STATE_SIZE, STATE_SIZE), which are too small to be worth a call into NumPy."""

import math

from vtrack.core.arrays import Floats, borrowing
from vtrack.core.exchange import STATE_SIZE


@borrowing
def multiply(left: Floats, right: Floats, product: Floats) -> None:
    for row in range(STATE_SIZE):
        for column in range(STATE_SIZE):
            total = 0.0
            for k in range(STATE_SIZE):
                total += left[row, k] * right[k, column]
            product[row, column] = total


@borrowing
def add_applied(matrix: Floats, vector: Floats, factor: float, total: Floats) -> None:
    """total += factor * matrix @ vector"""
    for row in range(STATE_SIZE):
        for k in range(STATE_SIZE):
            total[row] += factor * matrix[row, k] * vector[k]


@borrowing
def solve(matrix: Floats, values: Floats) -> None:
    """Gauss-Jordan elimination with pivoting. `values` becomes the solution, and `matrix` is spoilt."""
    for step in range(STATE_SIZE):
        pivot = step
        for row in range(step + 1, STATE_SIZE):
            if abs(matrix[row, step]) > abs(matrix[pivot, step]):
                pivot = row
        scale = 1 / matrix[pivot, step]
        for k in range(STATE_SIZE):
            matrix[pivot, k], matrix[step, k] = matrix[step, k], matrix[pivot, k] * scale
            values[pivot, k], values[step, k] = values[step, k], values[pivot, k] * scale
        for row in range(STATE_SIZE):
            factor = matrix[row, step]
            if row != step and factor != 0:
                for k in range(STATE_SIZE):
                    matrix[row, k] -= factor * matrix[step, k]
                    values[row, k] -= factor * values[step, k]


@borrowing
def cholesky(covariance: Floats, root: Floats) -> None:
    """Write the lower triangle of `root`. The covariance may be singular."""
    for row in range(STATE_SIZE):
        for column in range(row + 1):
            rest = covariance[row, column]
            for k in range(column):
                rest -= root[row, k] * root[column, k]
            root[row, column] = (
                rest / root[column, column] if column < row else math.sqrt(max(rest, 0.0) + 1e-9)
            )


@borrowing
def first_largest(values: Floats) -> int:
    """As `argmax`, which is slow to compile."""
    best = 0
    for k in range(len(values)):
        best = k if values[k] > values[best] else best
    return best
