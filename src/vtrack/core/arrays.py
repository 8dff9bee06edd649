"""Array types and helpers, and the decorators for the loops that numba compiles."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from vtrack.core.kernels.dispatcher import Kernel

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def as_bytes(picture: NDArray[Any]) -> Bytes:
    """For OpenCV's results, whose type hints leave the element type open."""
    return np.asarray(picture, np.uint8)


def median_plane(planes: Iterable[Bytes]) -> Bytes:
    """Of each pixel of a few pictures. A sorting network on whole planes is far quicker than NumPy's sort."""
    ranked = list(planes)
    for turn in range(len(ranked)):
        for k in range(turn % 2, len(ranked) - 1, 2):
            ranked[k : k + 2] = np.minimum(ranked[k], ranked[k + 1]), np.maximum(ranked[k], ranked[k + 1])
    return ranked[len(ranked) // 2]


def percentile(values: Floats, percent: float) -> Floats:
    """Along the first axis. On small arrays it takes a tenth of the time of NumPy's, and of its median's."""
    ranked, place = np.sort(values, axis=0), (len(values) - 1) * percent / 100
    below, above = ranked[math.floor(place)], ranked[math.ceil(place)]
    return np.asarray(below + (above - below) * (place % 1))


def compiled(function: _Function) -> _Function:
    """Compile on first use, free of the GIL, and keep the result where a folder is writable."""
    return cast(_Function, Kernel(function, {}))


def inlined(function: _Function) -> _Function:
    """For the small helpers of hot loops. They may neither make nor return an array.

    numba then counts no references to their arguments.
    """
    return cast(_Function, Kernel(function, {"forceinline": True, "_nrt": False}))


def borrowing(function: _Function) -> _Function:
    """As `inlined`, for a function that is too long to be copied into each caller."""
    return cast(_Function, Kernel(function, {"_nrt": False}))
