"""Writes the plan, the overlays and the report once tracking has ended."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from vtrack.core.console import console, progress_bars
from vtrack.core.errors import InputError
from vtrack.core.exchange import Frame, Transit
from vtrack.core.memory import release_freed_memory
from vtrack.core.producers import meanwhile
from vtrack.io.camera_views import write_views
from vtrack.io.pose_table import with_stored_poses
from vtrack.io.result_reader import parked_count, read_result
from vtrack.io.result_writer import PAGE, PARKED_VEHICLES, PLAN, WORKBOOK, overlay_path, view_path
from vtrack.io.video_writer import write_video
from vtrack.io.watched import watched
from vtrack.perception.registration.stabilisation import in_calibrated_view
from vtrack.pipeline import SAMPLE_COUNT
from vtrack.runner.checkpoint import Checkpoint, remove_state
from vtrack.runner.opening import Run
from vtrack.runner.untracked_motion import untracked_motion
from vtrack.site.model import Site
from vtrack.survey.study import Study, is_doubtful
from vtrack.viz.overlay import overlaid

_MAX_TOLD_MOVES = 10
_REPORTING_MODULES = (
    "vtrack.viz.plan",
    "vtrack.survey.files.found_places",
    "vtrack.survey.report.files",
    "scipy.signal",
)


def import_reporting() -> None:
    """Matplotlib and pandas take seconds to import. That is best done while the cameras are at work."""
    with suppress(Exception):  # The report says why, when the tracks are safe.
        for name in _REPORTING_MODULES:
            import_module(name)


def finish(run: Run, completed: bool, samples: Mapping[str, Sequence[Frame]] | None = None) -> None:
    """Write the pictures and the report. If the result was finished before, write only the missing files."""
    from vtrack.survey.files.found_places import store_found_places

    folder, site = run.job.folder, run.setup.site
    # Files that are here before the checkpoint is removed may be cut short, or of an interrupted run.
    unfinished = Checkpoint.exists(folder)

    def is_due(*paths: Path) -> bool:
        return unfinished or not all(map(Path.exists, paths))

    release_freed_memory()
    transits = read_result(folder)
    if run.writer and completed:
        run.writer.record.warnings += untracked_motion(site, run.readers, transits)
        run.writer.save()
    for warning in run.writer.record.warnings if run.writer else ():
        if warning not in run.known_losses:
            console.print(f"Warning: {warning}", style="yellow")
    for move in run.writer.record.moves.moves[:_MAX_TOLD_MOVES] if run.writer else ():
        print(move)
    found = _found_places(run) if completed else None
    if found:
        site = replace(site, gates=found.site.gates, region_m=found.site.region_m)

    def draw() -> None:
        if is_due(folder / PLAN):
            _write_pictures(run, site, transits, samples or _samples(run), is_due)

    for index, camera in enumerate(site.cameras if run.job.overlay and completed else ()):
        if is_due(overlay_path(folder, camera.name, site)):
            _write_overlay(run, index, transits)
    with meanwhile(draw) as drawn:
        print(_summary(transits))
        if parked := parked_count(folder):
            print(f"Parked, and not counted: {parked}, listed in {PARKED_VEHICLES}.")
        transits.clear()
        is_reported = completed and (not is_due(folder / PAGE, folder / WORKBOOK) or report_on(folder, drawn))
    if is_reported:
        remove_state(folder)
        if found:
            # Only now, as a checkpoint insists on the tables that it knows.
            store_found_places(folder, found)
    if completed:
        print(f"Results are in {folder}")
    else:
        print(f"Interrupted; the results so far are in {folder}. Add --resume to carry on.")


def _write_pictures(
    run: Run,
    site: Site,
    transits: Sequence[Transit],
    samples: Mapping[str, Sequence[Frame]],
    is_due: Callable[[Path], bool],
) -> None:
    from vtrack.viz.plan import write_plan

    folder = run.job.folder
    samples = {c.name: in_calibrated_view(c.camera, samples.get(c.name, ())) for c in site.cameras}
    due = [name for name in samples if run.job.pictures and is_due(view_path(folder, name, site))]
    write_views(folder, site, {name: samples[name] for name in due})
    write_plan(folder / PLAN, site, transits, samples)


def _found_places(run: Run) -> Study | None:
    """The result with the gates and the region that its tracks give, if the site lacks either."""
    from vtrack.survey.files.study_reader import read_measured

    site = run.setup.site
    if site.on_vehicle or (site.gates and site.region_m is not None):
        return None
    try:
        study = read_measured(run.job.folder, forget=True)
    except InputError:
        return None  # The report says why.
    if "gates" in study.found:
        print(f"Found the gates {', '.join(repr(gate.name) for gate in study.site.gates)} from the tracks.")
    return study if study.found else None


def _samples(run: Run) -> dict[str, list[Frame]]:
    site = run.setup.site
    return {
        camera.name: list(reader.frames_near(np.linspace(reader.first_s, reader.last_s, SAMPLE_COUNT)))
        for camera, reader in zip(site.cameras, watched(site, run.readers, run.setup.parameters), strict=True)
    }


def report_on(folder: Path, await_pictures: Callable[[], None] = lambda: None) -> bool:
    """Write the report, and return whether that worked.

    The tracks took long and are safe on disk, so an error here is only a warning.
    """
    try:
        from vtrack.survey.files.settings_file import read_settings
        from vtrack.survey.files.study_reader import read_study
        from vtrack.survey.measures import measure
        from vtrack.survey.report.files import write_report

        with console.status("Writing the report"):
            survey = measure(read_study(folder), read_settings(folder))
            page = write_report(survey, folder, folder, pictures=True, await_pictures=await_pictures)
    except Exception as error:
        cause = error if isinstance(error, InputError | OSError) else repr(error)
        console.print(f"Warning: no report was written: {cause}", style="yellow")
        console.print(f"The tracks are complete. Run 'vtrack report {folder}' to try again.", style="yellow")
        return False
    for warning in survey.warnings:
        if warning not in survey.study.setup_warnings:
            console.print(f"Warning: {warning}", style="yellow")
    print(f"The report is {page}")
    return True


def _write_overlay(run: Run, index: int, transits: Sequence[Transit]) -> None:
    """Write one camera's overlay under a temporary name, and rename it when it is complete."""
    site, reader = with_stored_poses(run.setup.site, run.job.folder), run.readers[index]
    camera = site.cameras[index]
    path = overlay_path(run.job.folder, camera.name, site)
    draft = path.with_suffix(".part.mp4")
    frames: Iterator[Frame] = overlaid(reader.frames(), camera, site.gates, run.setup.catalogue, transits)
    with progress_bars() as bars:
        count = round((reader.last_s - reader.first_s) * reader.rate_hz) + 1
        shown = bars.track(frames, total=count, description=f"Overlay of {camera.name}")
        write_video(draft, shown, reader.rate_hz)
    draft.replace(path)


def _summary(transits: Sequence[Transit]) -> str:
    classes = Counter(transit.body.vehicle_class for transit in transits).most_common()
    summary = f"Tracked {len(transits)}" + (": " if classes else " vehicles")
    summary += ", ".join(f"{count} {name}" for name, count in classes)
    doubtful = sum(map(is_doubtful, transits))
    return summary + (f"; {doubtful} flagged as doubtful." if doubtful else ".")
