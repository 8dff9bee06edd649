"""From the site file to a calibrated site."""

import shlex
from dataclasses import replace
from pathlib import Path

from vtrack.geometry.camera import Camera
from vtrack.geometry.ground import Ground
from vtrack.site.calibration.datum import calibrate_on
from vtrack.site.calibration.landmarks import CalibrationError, CameraObservations, Fit
from vtrack.site.files.camera_entry import CameraDraft
from vtrack.site.files.draft import SiteDraft, read_draft
from vtrack.site.files.sources import Sources
from vtrack.site.files.terrain import check_cameras, terrain_of
from vtrack.site.model import Site, SiteCamera


def load_site(path: Path | str, sources: Sources | None = None) -> Site:
    """Read and check a site file and the small files that it names. Raises InputError."""
    return calibrated(read_draft(Path(path), sources=sources))


def calibrated(draft: SiteDraft) -> Site:
    for camera in draft.cameras:
        if not camera.posed and not camera.landmarks:
            raise camera.entry.error(
                "is not calibrated yet. Give it 'landmarks', or 'intrinsics', 'position' and 'orientation', "
                f"or run: vtrack calibrate {shlex.quote(str(draft.path))}"
            )
    terrain = terrain_of(draft)
    fits = _fits_on(terrain.ground, terrain.cameras)
    cameras = tuple(
        site_camera(
            camera,
            replace(
                camera.lens if camera.posed and camera.lens else fits[camera.name].camera,
                ground=terrain.ground,
            ),
            fits.get(camera.name),
        )
        for camera in draft.cameras
    )
    check_cameras(draft, terrain, [camera.camera for camera in cameras])
    return Site(
        name=draft.name,
        cameras=cameras,
        region_m=draft.region_m,
        gates=draft.gates,
        start_time=draft.start_time,
        origin_deg=draft.origin_deg,
        path=draft.path,
        on_vehicle=draft.on_vehicle,
        driving_side=draft.driving_side,
        terrain=terrain.path,
        ground_source=terrain.source,
        fleet=draft.fleet,
        scale_sd=draft.scale_sd,
    )


def _fits_on(ground: Ground, cameras: tuple[CameraDraft, ...]) -> dict[str, Fit]:
    marked = [(c, c.landmarks) for c in cameras if c.landmarks and (c.landmarks.lines or not c.posed)]
    if not marked:
        return {}
    try:
        fits = calibrate_on(
            ground,
            [
                CameraObservations(
                    size=c.size,
                    landmarks=file.landmarks,
                    lens=c.lens,
                    posed=c.posed,
                    pixel_aspect=c.pixel_aspect,
                )
                for c, file in marked
            ],
        )
    except CalibrationError as error:
        raise marked[error.camera][1].error(error) from None
    return {camera.name: fit for (camera, _), fit in zip(marked, fits, strict=True)}


def site_camera(draft: CameraDraft, camera: Camera, fit: Fit | None = None) -> SiteCamera:
    sources = draft.footage.sources if draft.footage else ()
    return SiteCamera(
        name=draft.name,
        camera=camera,
        video=sources[0] if sources else None,
        topic=draft.feed.topic,
        bag=draft.feed.bag,
        stream=draft.feed.stream,
        trust=draft.feed.trust,
        tf_frames=draft.feed.tf_frames,
        start_s=draft.starts_s[0],
        timestamps_s=draft.timestamps_s,
        mask=draft.mask(),
        files=draft.files | {f"video[{index}]": source for index, source in enumerate(sources) if index},
        footage=draft.footage,
        fit=fit,
        pixel_aspect=draft.pixel_aspect,
        pose_time_s=draft.pose_time_s,
        airborne=draft.airborne,
    )
