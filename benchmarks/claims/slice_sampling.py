"""Nieto et al. (2011): slice sampling needs far fewer evaluations than importance sampling."""

import math
from collections.abc import Iterator, Sequence
from functools import cache as remembered
from itertools import pairwise
from pathlib import Path

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.exchange import SIZE, SPEED, FusedStep, Transit
from vtrack.core.parameters import Parameters
from vtrack.io.recordings import open_recordings
from vtrack.io.setup import load_setup
from vtrack.methods.interface import Setup
from vtrack.methods.slice.cuboids import Cuboid, cuboid_models, is_heavy, traffic_of
from vtrack.methods.slice.fitting import STEPS_M, Prediction
from vtrack.methods.slice.posterior import Posterior, log_posterior
from vtrack.methods.slice.sampler import climb
from vtrack.pipeline import Pipeline
from vtrack.site.files.loader import load_site
from vtrack.tools.evaluation.counts import count_figures
from vtrack.tools.evaluation.trajectories import compare
from vtrack.tools.evaluation.truth import read_counts, read_truth
from vtrack.tracking.likelihood.measurement import CameraMeasurement

_GANTRY, _HIGHWAY = "surveys/motorway-gantry", "real/footage/cdnet_highway"
_STEPS_APART = 10
_GROUP_SIZES = (1, 2, 4)
_BUDGETS = 2 ** np.arange(12)
_TOLERANCE = 0.05  # of log density, for each vehicle


@remembered
def _run(folder: Path) -> tuple[Setup, list[FusedStep], list[Transit]]:
    setup = load_setup(load_site(folder / "site.yaml"), Parameters(method="slice"))
    pipeline = Pipeline(setup, open_recordings(setup.site))
    steps = list(pipeline.steps())
    transits = [transit for _, estimates in steps for transit in estimates.transits]
    return setup, [fused for fused, _ in steps], [*transits, *pipeline.finish()]


def light_or_heavy_share(data: Path) -> float:
    """Of the matched vehicles under the gantry, those on the right side of 6 m."""
    setup, _, transits = _run(data / _GANTRY)
    matches = compare(read_truth(data / _GANTRY, setup.site), transits, setup.site.region_m).matches
    right = [
        is_heavy(belief.truth.body.size_m[0]) == is_heavy(belief.track.body.size_m[0]) for belief in matches
    ]
    return float(np.mean(right))


def highway_counts(data: Path) -> float | None:
    """The figure `counts` on the real highway clip."""
    setup, _, transits = _run(data / _HIGHWAY)
    return count_figures(read_counts(data / _HIGHWAY, setup.site), transits)["counts"]


def _posteriors(setup: Setup, before: FusedStep, now: FusedStep) -> Iterator[Posterior]:
    """Of the vehicles in good view, the best first."""
    models, elapsed_s = cuboid_models(setup.catalogue), now.time_s - before.time_s
    cameras = {camera.name: camera.camera for camera in setup.site.cameras}
    measurements = [CameraMeasurement.of(blobs, cameras[blobs.camera]) for blobs in now.blobs]
    beliefs = sorted(before.vehicles, key=lambda belief: -belief.support)
    cuboids = [
        Cuboid(
            model=int(belief.shapes[0]),
            state=belief.states[0],
            speed_variance=belief.covariances[0, SPEED, SPEED],
        ).after(elapsed_s)
        for belief in beliefs
    ]
    for belief, cuboid in zip(beliefs[: _GROUP_SIZES[-1]], cuboids, strict=False):
        if belief.confirmed and belief.support > 0.5:
            rest = [other for other in cuboids if other is not cuboid]
            others = traffic_of(now.time_s, rest, setup.site.sun_shadow(now.time_s))
            yield Prediction(models, measurements, others, cuboid, elapsed_s).posterior()


class _Trial:
    """Both optimisers on one vehicle. As in a particle filter, samples come from the motion prior."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        start = np.array([0.0, 0.0, *posterior.predicted[SIZE]])
        self.posterior = posterior
        self.peak, self.evaluations = climb(posterior, start.copy(), STEPS_M)
        draws = rng.standard_normal((_BUDGETS[-1], len(start)))
        self.samples = start + draws * posterior.motion_sds
        self.values = np.array([log_posterior(posterior, sample) for sample in self.samples])
        self.log_weights = self.values + (draws**2).sum(axis=1) / 2


def _samples_needed(trials: Sequence[_Trial]) -> float:
    """Joint samples until their weighted mean, or their best, is as probable as the slice sampler's point."""
    goal = sum(trial.peak - _TOLERANCE for trial in trials)
    values: Floats = np.sum([trial.values for trial in trials], axis=0)
    log_weights: Floats = np.sum([trial.log_weights for trial in trials], axis=0)
    for count in _BUDGETS:
        weights = np.exp(log_weights[:count] - log_weights[:count].max())
        means = (np.average(trial.samples[:count], axis=0, weights=weights) for trial in trials)
        at_mean = sum(log_posterior(trial.posterior, mean) for trial, mean in zip(trials, means, strict=True))
        if max(at_mean, values[:count].max()) >= goal:
            return float(count)
    return math.inf


def table(data: Path, cache: Path) -> str:
    """A joint sample counts as one evaluation, though it costs one for each vehicle."""
    setup, steps, _ = _run(data / _GANTRY)
    rng, pairs = np.random.default_rng(0), list(pairwise(steps))[::_STEPS_APART]
    scenes = [[_Trial(posterior, rng) for posterior in _posteriors(setup, *pair)] for pair in pairs]
    lines = [
        "| vehicles | dimensions | scenes | slice sampling: evaluations | importance sampling: evaluations "
        f"| scenes that it missed within {_BUDGETS[-1]} |",
        "| --- | --- | --- | --- | --- | --- |",
    ]
    for size in _GROUP_SIZES:
        groups = [trials[:size] for trials in scenes if len(trials) >= size]
        sliced = np.median([sum(trial.evaluations for trial in group) for group in groups])
        needed = np.sort([_samples_needed(group) for group in groups])
        median = needed[len(needed) // 2]
        sampled = f"{median:.0f}" if math.isfinite(median) else f"over {_BUDGETS[-1]}"
        missed = f"{np.isinf(needed).mean():.0%}"
        lines.append(
            f"| {size} | {size * len(STEPS_M)} | {len(groups)} | {sliced:.0f} | {sampled} | {missed} |"
        )
    lines += [
        "",
        f"Light or heavy, from the gantry: {light_or_heavy_share(data):.0%} right.",
        f"Counts on the real highway: {highway_counts(data)}.",
    ]
    return "\n".join(lines) + "\n"
