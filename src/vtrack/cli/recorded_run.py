"""A whole run on recordings, as `vtrack run` and `vtrack demo` make it."""

import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from vtrack.cli.console import console, progress_bars
from vtrack.errors import InputError
from vtrack.exchange import Frame, Transit
from vtrack.geometry.shapes import Catalogue
from vtrack.io.recordings import Reader, open_recordings
from vtrack.io.result_reader import read_result
from vtrack.io.result_writer import PLAN, ResultWriter, overlay_path
from vtrack.io.run_record import SceneWarning
from vtrack.io.setup import load_setup
from vtrack.io.video import write_video
from vtrack.parameters import Parameters
from vtrack.pipeline import Pipeline
from vtrack.site.model import Site
from vtrack.survey.study import is_doubtful
from vtrack.view.overlay import overlaid
from vtrack.view.plan import write_plan
from vtrack.view.portraits import Portraits

INTERRUPTED = 130


def track_recordings(
    site: Site,
    parameters: Parameters,
    folder: Path,
    *,
    overwrite: bool,
    overlay: bool,
    pictures: bool = True,
) -> int:
    """Track, write the result folder and say what is in it. Returns the exit status."""
    # Every input is checked before an earlier result is removed.
    setup = load_setup(site, parameters)
    catalogue = setup.catalogue
    readers = open_recordings(site)
    pipeline = Pipeline(setup, readers)
    writer = ResultWriter(folder, site, catalogue, setup.parameters, overwrite=overwrite)
    writer.save_frame_rates([reader.rate_hz for reader in readers])

    completed = False
    try:
        with _stopped_by_signals(pipeline.stop) as interrupted:
            _track(pipeline, readers, writer, Portraits(site) if pictures else None)
        completed = not interrupted.is_set()
    finally:
        for camera, reader in zip(site.cameras, readers, strict=True):
            writer.record.frames_read[camera.name] = reader.frames_read
            for loss in reader.losses:
                writer.record.warnings.append(SceneWarning(camera.name, loss.text, loss.first_s, loss.last_s))
        writer.close(completed)

    for warning in writer.record.warnings:
        console.print(f"Warning: {warning}", style="yellow")
    transits = read_result(folder)
    write_plan(folder / PLAN, site, transits, pipeline.samples)
    if overlay and completed:
        _write_overlays(folder, site, catalogue, readers, transits)
    print(_summary(transits))
    del transits
    if completed:
        _report(folder)
    print(f"Results are in {folder}" if completed else f"Interrupted; the results so far are in {folder}")
    return 0 if completed else INTERRUPTED


def _track(
    pipeline: Pipeline, readers: Sequence[Reader], writer: ResultWriter, portraits: Portraits | None
) -> None:
    def add(transit: Transit) -> None:
        writer.add(transit, portraits.take(transit.vehicle_id) if portraits else None)

    first_s = min(reader.first_s for reader in readers)
    length_s = max(reader.last_s for reader in readers) - first_s
    with progress_bars() as bars:
        task = bars.add_task("Starting (the first run compiles)", total=None)
        for fused, estimates in pipeline.steps():
            for blobs in fused.blobs:
                writer.record.note(blobs)
            if portraits:
                portraits.watch(fused, pipeline.stills)
            for transit in estimates.transits:
                add(transit)
            description = f"Tracking: {writer.record.vehicles} finished, {len(estimates.vehicles)} in view"
            bars.update(
                task, description=description, total=length_s or None, completed=fused.time_s - first_s
            )
        for transit in pipeline.finish():
            add(transit)
        bars.update(task, description="Tracking", total=1, completed=1)


def _report(folder: Path) -> None:
    """The tracks took long and are safe on disk, so no fault of the report may fail the run."""
    try:
        from vtrack.interface import load

        with console.status("Writing the report"):
            page = load(folder).report()
        print(f"The report is {page}")
    except Exception as error:
        cause = error if isinstance(error, InputError | OSError) else repr(error)
        console.print(f"Warning: no report was written: {cause}", style="yellow")
        console.print(f"The tracks are complete. Run 'vtrack report {folder}' to try again.", style="yellow")


@contextmanager
def _stopped_by_signals(stop: Callable[[], None]) -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM lets the open tracks finish; the second acts as usual."""
    interrupted = threading.Event()
    # Only the main thread may handle signals.
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    usual = {number: signal.getsignal(number) for number in numbers}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def interrupt(*_: object) -> None:
        restore()
        interrupted.set()
        stop()

    for number in usual:
        signal.signal(number, interrupt)
    try:
        yield interrupted
    finally:
        restore()


def _write_overlays(
    folder: Path,
    site: Site,
    catalogue: Catalogue,
    readers: Sequence[Reader],
    transits: Sequence[Transit],
) -> None:
    with progress_bars() as bars:
        for camera, reader in zip(site.cameras, readers, strict=True):
            frames: Iterator[Frame] = overlaid(
                reader.frames(), camera.camera, site.gates, catalogue, transits
            )
            shown = bars.track(frames, total=reader.frames_read, description=f"Overlay of {camera.name}")
            write_video(overlay_path(folder, camera.name), shown, reader.rate_hz)


def _summary(transits: Sequence[Transit]) -> str:
    classes = Counter(transit.body.vehicle_class for transit in transits).most_common()
    summary = f"Tracked {len(transits)}" + (": " if classes else " vehicles")
    summary += ", ".join(f"{count} {name}" for name, count in classes)
    doubtful = sum(map(is_doubtful, transits))
    return summary + (f"; {doubtful} flagged as doubtful." if doubtful else ".")
