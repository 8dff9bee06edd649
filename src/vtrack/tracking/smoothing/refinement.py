"""Batch refinement: the maximum a posteriori shape, size and drivable path, given all of a track's frames.

It is an iterated extended Kalman smoother. Each iteration expands every frame's likelihood at the present
path, and solves for the next one with `rts_smoother.py`. The shape is chosen on key frames, and the last
iterations use all frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vtrack.core.arrays import Floats, Integers, percentile
from vtrack.core.exchange import SPEED, STATE_SIZE
from vtrack.geometry.shapes import Catalogue
from vtrack.tracking.kalman import position_sd_m
from vtrack.tracking.likelihood.multi_view import TRUST, MeasurementSet, Quality
from vtrack.tracking.reliability import agreement, ramp, silhouette_weights
from vtrack.tracking.settings import SmoothingSettings
from vtrack.tracking.smoothing.box_shapes import shapes_from_boxes
from vtrack.tracking.smoothing.history import StoredStep
from vtrack.tracking.smoothing.path_boxes import BoxSummary, PathBoxes
from vtrack.tracking.smoothing.path_likelihood import PathLikelihood, add_path_terms, path_scores, weigh_path
from vtrack.tracking.smoothing.rts_smoother import smoothed
from vtrack.tracking.update import sample_weight

_MIN_LOOKS = 3
_NEAR = np.array([1.0, 2.0, 3.0, 2.0, 1.0])  # weights of neighbouring key frames


@dataclass(frozen=True, eq=False)
class Fit:
    """A vehicle's fitted path. Arrays have a row per time."""

    shape: int
    shape_probabilities: Floats  # per shape of the catalogue
    times_s: Floats
    states: Floats
    covariances: Floats
    size_repeats: float  # how many times over the size's evidence was counted in `covariances`
    qualities: Floats  # (n, fields of Quality)
    llrs: Floats
    sample_weights: Floats
    boxes: BoxSummary
    claims: frozenset[tuple[float, ...]]  # as in PathBoxes
    silhouette_weights: Floats  # below 1 where it rests on boxes

    def quality(self, name: str) -> Floats:
        return self.qualities[:, Quality._fields.index(name)]


class Refinement:
    """The views of one vehicle along a rough path."""

    def __init__(
        self,
        measurements: MeasurementSet,
        catalogue: Catalogue,
        track_ids: Integers,
        steps: Sequence[StoredStep],
        shapes: Integers,
        paths: Floats,
        noise_sds: Floats,
    ) -> None:
        """`paths` (steps, shapes, STATE_SIZE) are the first guesses; the first shape's is the best."""
        self._all_settings = measurements.settings
        measurements = measurements._replace(
            settings=self._all_settings.of_class(catalogue.shapes[shapes[0]].vehicle_class)
        )
        self._measurements, self._catalogue, self._track_ids = measurements, catalogue, track_ids
        self._steps, self._shapes, self._paths = steps, shapes, np.ascontiguousarray(paths)
        self._limits = measurements.settings.smoothing
        self._noise_sds = noise_sds
        self._times_s = np.array([step.time_s for step in steps])
        self._steps_s = np.gradient(self._times_s)
        self._frame_weights = _frame_weights(self._steps_s, paths[:, 0, SPEED], self._limits)
        self._boxes = self._assigned_boxes(shapes[0], paths)
        self._trust: list[Floats] = []  # the weight of each camera's silhouette, by step
        self._silhouette_weights = np.ones(len(steps))  # the best camera's
        self._box_weights = np.zeros(len(steps))

    def fit(self) -> Fit:
        (shapes, paths), all_frames = self._candidates(), np.flatnonzero(self._frame_weights)
        key_frames = _key_frames(self._times_s, paths[:, 0], all_frames, self._limits)
        keys = self._likelihood(key_frames, shapes, paths)
        self._weigh_cues(keys, shapes, paths)
        shapes, paths, probabilities = self._chosen_shape(shapes, paths, keys)
        weigh_path(keys, shapes[0], paths)
        self._boxes = self._assigned_boxes(shapes[0], paths)
        self._weigh_cues(keys, shapes, paths)
        paths, covariances, _ = self._iterate(
            shapes, paths, self._limits.blurs_m[-1], [keys], with_covariances=True
        )
        likelihoods = [keys]
        if len(between := np.setdiff1d(all_frames, key_frames, assume_unique=True)):
            likelihoods.append(self._likelihood(between, shapes, paths))
            self._apply_trust(likelihoods[-1])
        if position_sd_m(covariances.mean(axis=(0, 1))) > self._limits.settled_sd_m:
            paths, _, _ = self._iterate(shapes, paths, self._limits.blurs_m[-1], likelihoods)
        paths, covariances, repeats = self._iterate(shapes, paths, 0.0, likelihoods, with_covariances=True)
        llrs, _, qualities = path_scores(keys, np.arange(len(key_frames)), shapes, paths)
        last_keys = key_frames.searchsorted(np.arange(len(paths)), "right") - 1
        return Fit(
            shape=int(shapes[0]),
            shape_probabilities=probabilities,
            times_s=self._times_s,
            states=np.ascontiguousarray(paths[:, 0]),
            covariances=covariances[:, 0],
            size_repeats=repeats,
            qualities=qualities[last_keys],
            llrs=llrs[last_keys, 0],
            sample_weights=self._frame_weights,
            boxes=self._boxes.summary,
            claims=self._boxes.claims,
            silhouette_weights=self._silhouette_weights,
        )

    def _chosen_shape(
        self, shapes: Integers, paths: Floats, keys: PathLikelihood
    ) -> tuple[Integers, Floats, Floats]:
        """The best shape (1) with its path, and the probability of each shape of the catalogue.

        The odds change little after the first iteration, so only close rivals go on beyond it.
        """
        limits, log_odds = self._limits, np.full(len(self._catalogue.shapes), -np.inf)
        log_odds[shapes] = 0.0
        for blurs_m, views in (
            (limits.blurs_m[:1], limits.screening_views),
            (limits.blurs_m[1:], limits.selection_views),
        ):
            for blur_m in blurs_m:
                paths, _, _ = self._iterate(shapes, paths, blur_m, [keys])
            if len(shapes) > 1:
                found = self._log_odds(shapes, paths, keys, views)
                log_odds[shapes] = found - found.max()
                close = np.flatnonzero(~(log_odds[shapes] < -limits.close_log_odds))
                shapes, paths = shapes[close], paths.take(close, axis=1)
        best, odds = [int(log_odds[shapes].argmax())], np.exp(log_odds)
        return shapes[best], paths.take(best, axis=1), odds / odds.sum()

    def _candidates(self) -> tuple[Integers, Floats]:
        """The given shapes, and those that the boxes suggest."""
        if len(self._boxes.sighted_rows) < _MIN_LOOKS or not self._measurements.parameters.refine:
            return self._shapes, self._paths
        shapes, paths = shapes_from_boxes(
            self._boxes,
            self._catalogue,
            self._times_s,
            self._paths[:, 0],
            self._noise_sds,
            self._all_settings,
        )
        new, kept = shapes != self._shapes[0], ~np.isin(self._shapes, shapes)
        kept[0], kept[self._limits.candidate_shapes - 1 :] = True, False
        joined = np.concatenate([self._paths[:, kept], paths[:, new]], axis=1)
        return np.concatenate([self._shapes[kept], shapes[new]]), np.ascontiguousarray(joined)

    def _assigned_boxes(self, shape: int, paths: Floats) -> PathBoxes:
        return PathBoxes(self._measurements, self._track_ids, self._steps, shape, paths[:, 0])

    def _weigh_cues(self, keys: PathLikelihood, shapes: Integers, paths: Floats) -> None:
        """Weight the silhouettes by how well they fit around each step, where there are boxes to lean on."""
        settings, fits = self._measurements.settings.reliability, np.ones((len(self._steps), 2))
        if len(self._boxes.rows):
            _, _, table = path_scores(keys, np.arange(len(keys.rows)), shapes[:1], paths[:, :1].copy())
            qualities = [Quality(*row) for row in table.tolist()]
            seen = np.array([[quality.visible + 1e-3] for quality in qualities])
            agreeing = seen * [agreement(quality, settings) for quality in qualities]
            near = _sums_nearby(agreeing) / _sums_nearby(seen)
            fits = np.column_stack(
                [np.interp(self._times_s, self._times_s[keys.rows], column) for column in near.T]
            )
        self._trust = [
            silhouette_weights(fit, filled, self._boxes.summary.share, step.reliabilities, settings)
            for step, (fit, filled) in zip(self._steps, fits.tolist(), strict=True)
        ]
        self._silhouette_weights = np.array([max(weights.tolist()) for weights in self._trust])
        box_weight = self._measurements.settings.likelihood.box_weight
        self._box_weights = np.array([box_weight(weight) for weight in self._silhouette_weights.tolist()])
        self._apply_trust(keys)

    def _apply_trust(self, likelihood: PathLikelihood) -> None:
        likelihood.joined.cameras[:, TRUST] = np.concatenate(
            [self._trust[k] for k in likelihood.rows.tolist()]
        )

    def _likelihood(self, rows: Integers, shapes: Integers, paths: Floats) -> PathLikelihood:
        steps, solids, shape = [self._steps[k] for k in rows.tolist()], self._catalogue.solids, int(shapes[0])
        others = [
            step.others(self._track_ids, solids, shape, paths[k, 0], displaces=True)
            for step, k in zip(steps, rows.tolist(), strict=True)
        ]
        likelihood = PathLikelihood.of(self._measurements, steps, others, rows, paths, self._limits.margin_m)
        weigh_path(likelihood, shapes[0], paths)
        return likelihood

    def _iterate(
        self,
        shapes: Integers,
        paths: Floats,
        blur_m: float,
        likelihoods: Sequence[PathLikelihood],
        *,
        with_covariances: bool = False,
    ) -> tuple[Floats, Floats, float]:
        """Each frame of the likelihoods also stands for those that were skipped since the one before."""
        information, gradient = np.zeros((*paths.shape, STATE_SIZE)), np.zeros_like(paths)
        rows, weights = np.sort(np.concatenate([each.rows for each in likelihoods])), np.zeros(len(paths))
        weights[rows] = self._frame_weights.cumsum()[rows]
        weights[rows[1:]] -= weights[rows[:-1]]
        durations_s, views = self._steps_s * weights / np.maximum(self._frame_weights, 1e-9), 0.0
        for each in likelihoods:
            supports = add_path_terms(
                each, shapes, paths, blur_m, weights, durations_s, information, gradient
            )
            views += float(supports @ (weights * self._silhouette_weights)[each.rows])
        boxes = self._boxes.add_terms(shapes, paths, self._box_weights, information, gradient)
        repeats = max(views / self._limits.independent_views + boxes / self._limits.independent_boxes, 1.0)
        noise_sds = self._noise_sds[shapes]
        sizes_m, sizes_sd_m = self._catalogue.sizes_m[shapes], self._catalogue.sizes_sd_m[shapes]
        fitted, covariances = smoothed(
            self._times_s,
            paths,
            information,
            gradient,
            sizes_m,
            sizes_sd_m / np.sqrt(repeats),
            noise_sds,
            with_covariances=with_covariances,
        )
        return fitted if self._measurements.parameters.refine else paths, covariances, repeats

    def _log_odds(self, shapes: Integers, paths: Floats, keys: PathLikelihood, views: int) -> Floats:
        """Each shape's log odds: its mean LLR in the frames that show it best, and its prior."""
        details = keys.details()
        seen = np.flatnonzero(details)
        seen = seen[:: len(seen) // views + 1].copy()
        llrs, supports, _ = path_scores(keys, seen, shapes, paths)
        weights = self._frame_weights[keys.rows[seen]] * supports**2 * details[seen]
        typical = paths[0].copy()
        typical[:, SPEED] = percentile(paths[..., SPEED], 80)
        top_mps = float(percentile(abs(paths[:, 0, SPEED]), 95))
        by_class = (
            self._all_settings.of_class(self._catalogue.shapes[k].vehicle_class).smoothing for k in shapes
        )
        slow = np.array(
            [limits.slow_penalty * (1 - ramp(top_mps, limits.usual_speed_mps)) for limits in by_class]
        )
        edges, classes = self._boxes.edge_llrs(shapes, paths), self._boxes.class_llrs()[shapes]
        looks = self._boxes.summary.evidence
        boxes = self._box_weights.mean() * min(looks, self._limits.independent_boxes) * edges
        boxes += min(looks, self._measurements.settings.selection.class_looks) * classes
        return np.asarray(
            self._limits.llr_weight * (weights @ llrs) / (weights.sum() + 1e-9)
            + boxes
            - slow
            + self._catalogue.log_priors(shapes, typical)
        )


def _sums_nearby(values: Floats) -> Floats:
    """Each row's weighted sum with its neighbours, which are mirrored at the ends."""
    rows = np.arange(len(values))[:, None] + np.arange(len(_NEAR)) - len(_NEAR) // 2
    rows %= 2 * len(values)
    return np.asarray(_NEAR @ values[np.minimum(rows, 2 * len(values) - 1 - rows)])


def _frame_weights(steps_s: Floats, speeds_mps: Floats, limits: SmoothingSettings) -> Floats:
    """How much each step's frames add; 0 for those that are skipped."""
    frame_weights, pending = np.zeros(len(steps_s)), 0.0
    for k, (step_s, speed_mps) in enumerate(zip(steps_s.tolist(), speeds_mps.tolist(), strict=True)):
        pending += sample_weight(speed_mps, step_s)
        if (
            pending >= limits.min_sample_weight
            or step_s > limits.max_skipped_s
            or k in (0, len(frame_weights) - 1)
        ):
            frame_weights[k], pending = min(pending, 1.0), 0.0
    return frame_weights


def _key_frames(times_s: Floats, path: Floats, rows: Integers, limits: SmoothingSettings) -> Integers:
    """The first and last of the rows, and those between that are well apart; on a long path, half of them."""
    kept = [rows[0]]
    for k in rows[1:].tolist():
        waited_s = times_s[k] - times_s[kept[-1]]
        if (
            waited_s > limits.key_frame_s
            or waited_s * abs(path[k, SPEED]) > limits.key_frame_m
            or k == rows[-1]
        ):
            kept.append(k)
    return np.array([*kept[:-1:2], kept[-1]] if len(kept) > limits.plenty_key_frames else kept)
