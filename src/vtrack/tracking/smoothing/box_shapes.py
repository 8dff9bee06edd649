"""The shapes that a whole track of boxes suggests, each with its own path.

A contour only pulls a shape from nearby, so a wrong shape at a wrong distance can hold a track to its end.
Boxes reach farther. Every shape is fitted to them alone, and the best join the candidates of the refinement.
"""

import numpy as np

from vtrack.core.arrays import Floats, Integers
from vtrack.core.exchange import HEADING, SIZE, STATE_SIZE, X, Y
from vtrack.geometry.shapes import Catalogue
from vtrack.tracking.settings import TrackerSettings
from vtrack.tracking.smoothing.path_boxes import PathBoxes, add_path_box_terms, path_box_log_likelihoods
from vtrack.tracking.smoothing.rts_smoother import smoothed

_ITERATIONS = 3
_MAX_LOOKS = 16
_MAX_CLASS_DEFICIT = 3.0
_MAX_DEFICIT = 5.0  # in log odds, behind the best shape
# The given path holds the heading, and loosely the position.
_ANCHOR = np.zeros(STATE_SIZE)
_ANCHOR[[X, Y, HEADING]] = 1 / np.array([8.0, 8.0, 0.05]) ** 2


def shapes_from_boxes(
    boxes: PathBoxes,
    catalogue: Catalogue,
    times_s: Floats,
    path: Floats,
    noise_sds: Floats,
    settings: TrackerSettings,
) -> tuple[Integers, Floats]:
    """Some shapes, best first, and their paths (steps, shapes, STATE_SIZE)."""
    limits, rows = settings.smoothing, boxes.sighted_rows
    rows = rows[:: len(rows) // _MAX_LOOKS + 1]
    used = np.isin(boxes.rows, rows)
    cue, places = boxes.cue._replace(table=boxes.cue.table[used]), rows.searchsorted(boxes.rows[used])
    classes = boxes.class_llrs()
    shapes = np.flatnonzero(classes > classes.max() - _MAX_CLASS_DEFICIT)
    start = path[rows, None].repeat(len(shapes), axis=1)
    start[..., SIZE] = catalogue.sizes_m[shapes]
    paths, weight = start, limits.independent_boxes / len(rows)
    for _ in range(_ITERATIONS):
        information = np.tile(np.diag(_ANCHOR), (*paths.shape[:2], 1, 1))
        gradient = _ANCHOR * (start - paths)
        add_path_box_terms(
            cue, places, np.ones(len(places)), catalogue.solids, shapes, paths, information, gradient
        )
        sizes_sd_m = catalogue.sizes_sd_m[shapes] * np.sqrt(min(weight, 1))
        paths = smoothed(
            times_s[rows],
            paths,
            information,
            gradient,
            catalogue.sizes_m[shapes],
            sizes_sd_m,
            noise_sds[shapes],
        )[0]
    log_odds = settings.selection.class_looks * classes[shapes] + catalogue.log_priors(
        shapes, paths[len(rows) // 2]
    )
    log_odds += min(weight, 1) * path_box_log_likelihoods(cue, places, catalogue.solids, shapes, paths).sum(
        axis=0
    )
    best = np.argsort(-log_odds)[: limits.box_shapes]
    best = best[log_odds[best] > log_odds.max() - _MAX_DEFICIT]
    whole = path[:, None].repeat(len(best), axis=1)
    for column, k in enumerate(best.tolist()):
        for axis in (X, Y):
            whole[:, column, axis] += np.interp(times_s, times_s[rows], paths[:, k, axis] - path[rows, axis])
        whole[:, column, SIZE] = paths[0, k, SIZE]
    return shapes[best], whole
