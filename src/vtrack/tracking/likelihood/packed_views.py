"""Any number of rectified views in three arrays, so that one compiled kernel serves any number of cameras."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Bytes, Floats, compiled
from vtrack.tracking.likelihood.rectified_view import RectifiedView

# Columns of PackedViews.table.
_FIRST_LABEL, _ROWS, _COLUMNS, _FIRST_RAY, _RAYS, _DELAY, _SCALE, _PIXEL, _INTERVAL, _EYE = range(10)
_SHADOW, _PROJECTION = _EYE + 3, _EYE + 5


class PackedViews(NamedTuple):
    """Some rows of the `table`, with the other two arrays whole, are the PackedViews of those views."""

    labels: Bytes  # the label maps, flat, one after the other
    flow_rays: Floats
    table: Floats  # a row for each view

    @staticmethod
    def of(views: Sequence[RectifiedView]) -> PackedViews:
        """There must be at least one."""
        values: list[float] = []
        labels = rays = 0
        for label_map, projection, eye_m, delay_s, px_per_m, pixel_m, flow_rays, interval_s, shadow in views:
            values += labels, *label_map.shape, rays, len(flow_rays), delay_s, px_per_m, pixel_m, interval_s
            values += eye_m.tolist() + shadow.tolist() + projection.ravel().tolist()
            labels, rays = labels + label_map.size, rays + len(flow_rays)
        return PackedViews(
            np.concatenate([view.label_map.ravel() for view in views]),
            np.concatenate([view.flow_rays for view in views]),
            np.array(values, float).reshape(len(views), -1),
        )


@compiled
def view_at(views: PackedViews, index: int) -> RectifiedView:
    """It shares their memory."""
    row = views.table[index]
    label, rows, columns, ray = (
        int(row[_FIRST_LABEL]),
        int(row[_ROWS]),
        int(row[_COLUMNS]),
        int(row[_FIRST_RAY]),
    )
    return RectifiedView(
        views.labels[label : label + rows * columns].reshape((rows, columns)),
        row[_PROJECTION:].reshape((3, 4)),
        row[_EYE:_SHADOW],
        row[_DELAY],
        row[_SCALE],
        row[_PIXEL],
        views.flow_rays[ray : ray + int(row[_RAYS])],
        row[_INTERVAL],
        row[_SHADOW:_PROJECTION],
    )
