"""A result folder, with its outages and corrections, as the survey takes it."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from vtrack.core.errors import InputError
from vtrack.core.exchange import Transit
from vtrack.core.parameters import uses_detector
from vtrack.geometry.camera import Camera
from vtrack.geometry.ground import FLAT, Ground
from vtrack.io.camera_moves import CameraMove
from vtrack.io.detectors.choice import NO_DETECTOR_NOTE
from vtrack.io.result_reader import parked_count, read_record, read_result
from vtrack.io.result_writer import GROUND, OUTAGES, RECORD, REPORT_SITE, VEHICLES
from vtrack.io.run_record import FORMAT_VERSION, LONGEST_PAUSE_S, SceneWarning
from vtrack.io.tables import plain_text, read_rows
from vtrack.site.files.grids import stored_ground
from vtrack.site.files.text import quoted, readable
from vtrack.site.model import Gate, Site, SiteCamera
from vtrack.survey.discovery.site import with_found_places
from vtrack.survey.files.found_places import FOUND_KEY
from vtrack.survey.files.review import with_review
from vtrack.survey.files.revised_site import revised
from vtrack.survey.resampling import resampled
from vtrack.survey.study import LandmarkFit, Outage, Study

MAX_SPAN_DAYS = 31

_CAR_SIZE_M = (4.4, 1.8, 1.5)
_MAX_WARNINGS = 20


def read_study(folder: Path, site_file: Path | None = None, *, forget: bool = False) -> Study:
    """A result with its corrections and its audit."""
    return with_review(read_measured(folder, site_file, forget=forget), folder)


def read_measured(folder: Path, site_file: Path | None = None, *, forget: bool = False) -> Study:
    """`site_file` replaces the name, gates, region, start time and origin that the run recorded.

    Without one, and unless `forget`, the site of the last report does.
    """
    if not site_file and not forget and (folder / REPORT_SITE).exists():
        site_file = folder / REPORT_SITE
    study = read_recorded(folder)
    return with_found_places(with_site(study, revised(study.site, site_file)) if site_file else study)


def read_recorded(folder: Path) -> Study:
    """A result with the site of its run."""
    if not (folder / VEHICLES).is_file():
        raise InputError(f"{folder}: holds no {VEHICLES}. Give the folder that 'vtrack run' wrote.")
    run, spans_s = _read_record(folder / RECORD)
    site, notes = run.site, list(run.notes)
    measured = read_result(folder)
    transits = [
        _completed(transit)
        for transit in measured
        if len(transit.times_s) and transit.times_s[-1] > transit.times_s[0]
    ]
    if len(transits) < len(measured):
        notes.append(f"{len(measured) - len(transits)} vehicles have no trajectory, and are left out.")

    stated = list(_stated_outages(folder / OUTAGES, [camera.name for camera in site.cameras]))
    for name in sorted({o.camera for o in stated} - {c.name for c in site.cameras}) if site.cameras else ():
        notes.append(f"{OUTAGES} names {quoted(name)}, which is no camera, so all are taken to be out then.")
    ends_s = [float(transit.times_s[end]) for transit in transits for end in (0, -1)]
    ends_s += [time_s for camera_spans_s in spans_s.values() for span in camera_spans_s for time_s in span]
    ends_s += [time_s for outage in stated for time_s in (outage.start_s, outage.end_s)]
    span_s = (min(ends_s, default=0.0), max(ends_s, default=0.0))
    if span_s[1] - span_s[0] > MAX_SPAN_DAYS * 86400 or max(map(abs, span_s)) > 1e10:
        raise InputError(
            f"{folder}: its times run from {span_s[0]:g} to {span_s[1]:g} s, and the limit is "
            f"{MAX_SPAN_DAYS} days. Check that they are seconds on one clock, or split the survey."
        )
    if transits and not spans_s:
        notes.append("The length of the recording is not known; it is taken from the first and last vehicle.")
    outages = sorted([*stated, *_silences(spans_s, span_s, stated)], key=lambda outage: outage.start_s)

    return replace(
        run,
        transits=tuple(transits),
        span_s=span_s,
        outages=tuple(outages),
        parked=parked_count(folder),
        notes=tuple(map(readable, notes)),
        setup_warnings=tuple(map(readable, run.setup_warnings)),
    )


def remembered_site(folder: Path) -> Site:
    """The site of a result's last report, for which its tracks need not be read."""
    site = _read_record(folder / RECORD)[0].site
    return revised(site, folder / REPORT_SITE) if (folder / REPORT_SITE).exists() else site


def with_site(recorded: Study, site: Site) -> Study:
    if not replaces_gates(recorded.site, site.gates):
        return replace(recorded, site=site)
    return replace(
        recorded,
        site=site,
        transits=tuple(replace(transit, entry_gate="", exit_gate="") for transit in recorded.transits),
        notes=(*recorded.notes, *["The gates were changed after tracking."] * bool(site.gates)),
        found=tuple(key for key in recorded.found if key != "gates"),
        setup_warnings=tuple(text for text in recorded.setup_warnings if not text.startswith("gate")),
    )


def replaces_gates(recorded: Site, gates: Sequence[Gate]) -> bool:
    """Whether the entries and exits that the tracker named no longer hold."""
    return bool(recorded.gates) and _outlines(recorded.gates) != _outlines(gates)


def _read_record(path: Path) -> tuple[Study, dict[str, list[tuple[float, float]]]]:
    """What the run recorded, as a study that has no traffic yet, and when each camera delivered.

    Another tracker's result has no record.
    """
    if not path.exists():
        return Study(
            site=Site(name=readable(path.resolve().parent.name), cameras=()), transits=(), span_s=(0, 0)
        ), {}
    try:
        record = read_record(path)
        if record["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{path}: is of version {record['format_version']}, not {FORMAT_VERSION}. Upgrade vtrack."
            )
        spans_s = {
            name: [(float(first_s), float(last_s)) for first_s, last_s in camera["stretches_s"]]
            for name, camera in record["cameras"].items()
            if "stretches_s" in camera
        }
        notes = [] if record["completed"] else ["The run was stopped before the end of the recording."]
        assisted = "assisted" not in record.get("parameters", ()) or record["parameters"]["assisted"]
        if "detector" in record and not record["detector"] and uses_detector(record["method"], assisted):
            notes.append(NO_DETECTOR_NOTE)
        notes += [str(CameraMove(**move)) for move in record.get("camera_moves", [])[:_MAX_WARNINGS]]
        warnings = [f"Warning for {SceneWarning(**warning)}" for warning in record["warnings"]]
        if len(warnings) > _MAX_WARNINGS:
            warnings[_MAX_WARNINGS:] = [
                f"There are {len(warnings) - _MAX_WARNINGS} more warnings in {RECORD}."
            ]
        run = Study(
            site=_site(record["site"], path.parent),
            transits=(),
            span_s=(0, 0),
            notes=(*notes, *warnings),
            setup_warnings=tuple(map(str, record.get("setup_warnings", ()))),
            found=tuple(map(str, record.get(FOUND_KEY, ()))),
            landmark_fits={name: _fit(fit) for name, fit in record.get("landmark_fits", {}).items()},
        )
        return run, spans_s if any(spans_s.values()) else {}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: is damaged ({error!r:.80}). Restore it, or remove it and give --site."
        ) from None


def _site(stored: dict[str, Any], folder: Path) -> Site:
    ground = stored_ground(folder / GROUND) if stored.get("ground") else FLAT
    on_vehicle = stored.get("mount") == "vehicle"
    # A frame that moves with a car has no place on the map.
    origin = None if on_vehicle else stored["origin"]
    return Site(
        name=readable(str(stored["name"])),
        cameras=tuple(
            SiteCamera(name=str(camera["name"]), camera=_camera(camera, ground))
            for camera in stored.get("cameras", ())
        ),
        region_m=None if stored["region"] is None else np.array(stored["region"], float).reshape(-1, 2),
        gates=tuple(
            Gate(name=str(g["name"]), line_m=np.array(g["line"], float).reshape(2, 2))
            for g in stored["gates"]
        ),
        start_time=datetime.fromisoformat(stored["start_time"]) if stored["start_time"] else None,
        origin_deg=(float(origin["latitude"]), float(origin["longitude"])) if origin else None,
        on_vehicle=on_vehicle,
        driving_side=stored.get("driving_side"),
        scale_sd=float(stored.get("scale_sd", 0)),
        ground_source=str(stored.get("ground", "")),
    )


def _fit(stored: dict[str, Any]) -> LandmarkFit:
    covariance = np.array(stored["covariance"], float).reshape(12, 12)
    return LandmarkFit(
        points=int(stored["points"]), mean_error_m=float(stored["mean_error_m"]), covariance=covariance
    )


def _camera(stored: dict[str, Any], ground: Ground) -> Camera:
    arrays = {
        name: np.array(stored[name], float) for name in ("matrix", "distortion", "position_m", "rotation")
    }
    return Camera(
        width=int(stored["width"]),
        height=int(stored["height"]),
        lens_model=stored["lens_model"],
        ground=ground,
        **arrays,
    )


def _outlines(gates: Sequence[Gate]) -> dict[str, Any]:
    return {gate.name: gate.line_m.tolist() for gate in gates}


def _completed(transit: Transit) -> Transit:
    """Fill in what another tool left out: heading and speed from the path, and the size of a typical car."""
    if (transit.times_s[1:] == transit.times_s[:-1]).any():
        transit = resampled(transit, np.unique(transit.times_s))
    if not np.isfinite(transit.headings_rad + transit.speeds_mps).all():
        velocities = np.gradient(transit.positions_m @ (1, 1j), transit.times_s)
        transit = replace(
            transit,
            headings_rad=np.where(np.isnan(transit.headings_rad), np.angle(velocities), transit.headings_rad),
            speeds_mps=np.where(np.isnan(transit.speeds_mps), abs(velocities), transit.speeds_mps),
        )
    if not (transit.body.size_m > 0).all():
        size_m = np.where(transit.body.size_m > 0, transit.body.size_m, _CAR_SIZE_M)
        transit = replace(
            transit, body=replace(transit.body, size_m=size_m), doubts=(*transit.doubts, "no_size")
        )
    return transit


def _stated_outages(path: Path, cameras: Sequence[str]) -> Iterator[Outage]:
    spellings = {_folded(name): name for name in cameras}
    for row in read_rows(path, ("camera", "start_s", "end_s")) if path.exists() else ():
        start_s, end_s = row.number("start_s", None), row.number("end_s", None)
        if end_s < start_s:
            raise row.error(
                "end_s", "is before start_s. Give the survey second at which the camera came back."
            )
        name = plain_text(row, "camera")
        camera = name if name in cameras else spellings.get(_folded(name), name)
        yield Outage(camera=camera, start_s=start_s, end_s=end_s, reason=row.free_text("reason"))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _silences(
    spans_s: dict[str, list[tuple[float, float]]], span_s: tuple[float, float], stated: Sequence[Outage]
) -> Iterator[Outage]:
    """Yield the spans in which a camera gave no frame, unless a stated outage already covers them."""
    for camera, camera_spans_s in spans_s.items():
        ends_s = [span_s[0], *(time_s for span in camera_spans_s for time_s in span), span_s[1]]
        for start_s, end_s in zip(ends_s[::2], ends_s[1::2], strict=True):
            told_s = sum(
                max(min(o.end_s, end_s) - max(o.start_s, start_s), 0) for o in stated if o.camera == camera
            )
            if end_s - start_s - told_s > LONGEST_PAUSE_S:
                yield Outage(camera=camera, start_s=start_s, end_s=end_s, reason="no frames")
