"""The multi-view likelihoods of many frames along one path, packed so that one call evaluates them all.

`paths` are (steps, shapes, STATE_SIZE), and each frame belongs to one of those steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled
from vtrack.tracking.likelihood import multi_view
from vtrack.tracking.likelihood.boxes import NO_BOXES
from vtrack.tracking.likelihood.multi_view import MeasurementSet, MultiViewLikelihood, Quality, Weighting
from vtrack.tracking.likelihood.packed_views import PackedViews
from vtrack.tracking.likelihood.rectified_view import Traffic, view_of
from vtrack.tracking.likelihood.spacing import add_spacing_terms
from vtrack.tracking.smoothing.history import StoredStep
from vtrack.tracking.update import envelope

_QUALITY_SIZE = len(Quality._fields)


class PathLikelihood(NamedTuple):
    joined: MultiViewLikelihood  # with the views and the others of one frame after another
    first_view: Integers  # (frames + 1)
    first_other: Integers
    rows: Integers  # (frames): the step of each

    @staticmethod
    def of(
        measurements: MeasurementSet,
        steps: Sequence[StoredStep],
        others: Sequence[Traffic],
        rows: Integers,
        paths: Floats,
        margin_m: float,
    ) -> PathLikelihood:
        """`steps`, `others` and `rows` are given for each frame. The cameras are still to be weighed."""
        views, solids = [], measurements.solids
        for step, traffic, k in zip(steps, others, rows.tolist(), strict=True):
            box, lead = envelope(paths[k]), paths[k, 0]
            views += [
                view_of(camera, solids, box, lead, margin_m, multi_view.FINE_PX_PER_M, traffic)
                for camera in step.cameras
            ]
        everyone = others[0]._replace(
            shapes=np.concatenate([traffic.shapes for traffic in others]),
            states=np.concatenate([traffic.states for traffic in others]),
        )
        cameras = multi_view.camera_table(views, measurements.settings.likelihood)
        return PathLikelihood(
            MultiViewLikelihood(
                PackedViews.of(views), cameras, NO_BOXES, everyone, solids, Weighting.of(measurements)
            ),
            first_view=np.cumsum([0, *(len(step.cameras) for step in steps)]),
            first_other=np.cumsum([0, *(len(traffic.shapes) for traffic in others)]),
            rows=rows,
        )

    def details(self) -> Floats:
        """How finely the best camera shows the vehicle in each frame, 0 to 1; 0 if no camera does."""
        cameras = self.joined.cameras
        used = cameras[:, multi_view.WEIGHT] > self.joined.weighting.min_camera_weight
        return np.asarray(np.maximum.reduceat(cameras[:, multi_view.DETAIL] * used, self.first_view[:-1]))


@compiled
def _frame(likelihood: PathLikelihood, frame: int) -> MultiViewLikelihood:
    """It shares their memory."""
    views, cameras, boxes, others, solids, weighting = likelihood.joined
    first, last = likelihood.first_view[frame], likelihood.first_view[frame + 1]
    begin, end = likelihood.first_other[frame], likelihood.first_other[frame + 1]
    return MultiViewLikelihood(
        PackedViews(views.labels, views.flow_rays, views.table[first:last]),
        cameras[first:last],
        boxes,
        Traffic(others.time_s, others.shapes[begin:end], others.states[begin:end], others.shadow),
        solids,
        weighting,
    )


@compiled
def weigh_path(likelihood: PathLikelihood, shape: int, paths: Floats) -> None:
    """Weight each frame's cameras by how much they see of the first path's silhouette."""
    for frame in range(len(likelihood.rows)):
        multi_view.weigh(_frame(likelihood, frame), shape, paths[likelihood.rows[frame], 0])


@compiled
def add_path_terms(
    likelihood: PathLikelihood,
    shapes: Integers,
    paths: Floats,
    blur_m: float,
    weights: Floats,
    durations_s: Floats,
    information: Floats,
    gradient: Floats,
) -> Floats:
    """Add all cues but the boxes to the normal equations, which like `weights` and `durations_s` are by step.

    Gives the first shape's Quality.total_support in each frame.
    """
    supports = np.zeros(len(likelihood.rows))
    for frame in range(len(likelihood.rows)):
        one, k = _frame(likelihood, frame), likelihood.rows[frame]
        states, matrices, vectors = paths[k], information[k], gradient[k]
        multi_view.add_following(one, states, durations_s[k], matrices, vectors)
        statistics = multi_view.add_contour(one, shapes, states, blur_m, weights[k], matrices, vectors)
        multi_view.add_flow(one, shapes, states, 0.2 + 2 * blur_m, matrices, vectors)
        add_spacing_terms(one.solids, shapes, states, one.others, matrices, vectors)
        supports[frame] = multi_view.total_support(one, statistics[0])
    return supports


@compiled
def path_scores(
    likelihood: PathLikelihood, frames: Integers, shapes: Integers, paths: Floats
) -> tuple[Floats, Floats, Floats]:
    """For n frames: the LLRs (n, shapes), the best total support (n), and the first shape's Quality."""
    llrs, supports = np.empty((len(frames), len(shapes))), np.zeros(len(frames))
    qualities = np.empty((len(frames), _QUALITY_SIZE))
    for n in range(len(frames)):
        one = _frame(likelihood, frames[n])
        found, statistics = multi_view.llrs(one, shapes, paths[likelihood.rows[frames[n]]])
        for k in range(len(shapes)):
            llrs[n, k], supports[n] = found[k], max(supports[n], multi_view.total_support(one, statistics[k]))
        quality = multi_view.quality(one, statistics[0])
        for k in range(_QUALITY_SIZE):
            qualities[n, k] = quality[k]
    return llrs, supports, qualities
