"""The steps of a survey: calibrate each camera, join those that overlap, lay out each site, and track it."""

import math
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from vtrack.autocalibration.network.adjustment import View, moved
from vtrack.autocalibration.network.joining import Network, networks_of
from vtrack.autocalibration.network.merging import merged_transits
from vtrack.autocalibration.network.tracks import tracks_of
from vtrack.core.console import console
from vtrack.core.errors import InputError
from vtrack.core.kernels.ahead import announce_compiling
from vtrack.io.file_names import file_stems
from vtrack.io.result_writer import check_free
from vtrack.io.setup import resolved
from vtrack.io.tables import output_folder
from vtrack.runner.checkpoint import RESUME_FOLDER, Checkpoint, remove_state
from vtrack.runner.cluster import check_dask
from vtrack.runner.entry import INTERRUPTED, track_site
from vtrack.runner.job import ClusterOptions, Job
from vtrack.runner.surveying.footage import Videos, bare_cameras
from vtrack.runner.surveying.pilot import PILOTS, Pilot, pilots_of
from vtrack.runner.surveying.references import References, read_references, reference_warnings
from vtrack.site.files.draft import read_draft
from vtrack.site.files.surveyed import SITE_FILE, save_surveyed_site
from vtrack.site.model import Site
from vtrack.survey.discovery.site import laid_out
from vtrack.survey.scale import scale_text

_APART = "apart_"  # begins the name of the folder of cameras that share no traffic with the first


def survey_videos(videos: Videos, job: Job, cluster_options: ClusterOptions) -> int:
    """`job` is the run of the site file that this writes into its folder. Returns the exit status."""
    cameras = bare_cameras(videos)
    site = Site(name=cameras[0].name, cameras=tuple(cameras), fleet=videos.fleet)
    if status := survey_site(site, read_references(videos, cameras[0]), job, cluster_options):
        return status
    site_file, out = shlex.quote(str(job.site)), shlex.quote(str(job.folder))
    print(f"To correct the gates or the cameras: vtrack calibrate {site_file}")
    print(f"To track again: vtrack run {site_file} --out {out} --overwrite")
    return 0


def survey_site(site: Site, references: References, job: Job, cluster_options: ClusterOptions) -> int:
    """The site's cameras have only their footage. If it comes from a file, it keeps its name."""
    if cluster_options.clustered:
        check_dask()
    was_calibrating = any((job.folder / RESUME_FOLDER).glob(PILOTS))
    if job.resume and job.site.exists() and not was_calibrating:
        folders = _surveyed_folders(site, job.folder)
        console.print(f"Carrying on with {job.site} as it is.")
    else:
        if not (job.overwrite or (job.resume and was_calibrating)):
            _check_free(job.folder)
        try:
            folders = _write_sites(site, references, job)
        except KeyboardInterrupt:
            print("Interrupted. Run the same command again to carry on.")
            return INTERRUPTED
        finally:
            with suppress(OSError):
                job.folder.rmdir()  # if nothing came of it
        job = replace(job, resume=False, overwrite=True)
    for folder in folders:
        if status := track_site(replace(job, site=folder / SITE_FILE, folder=folder), cluster_options):
            return status
    return 0


def _check_free(folder: Path) -> None:
    if Checkpoint.exists(folder):
        raise InputError(
            f"{folder}: holds an unfinished run. Add --resume or --overwrite, or choose another --out."
        )
    for each in (folder, *folder.glob(f"{_APART}*")):
        check_free(each, overwrite=False)
        if (each / SITE_FILE).exists():
            raise InputError(
                f"{each / SITE_FILE}: is there already. Track it with 'vtrack run', choose another --out, "
                "or add --overwrite."
            )


def _surveyed_folders(site: Site, folder: Path) -> list[Path]:
    """The folders whose site files together hold exactly these videos."""
    left = {camera.video.resolve() for camera in site.cameras if camera.video}
    folders: list[Path] = []
    for each in (folder, *(folder / f"{_APART}{stem}" for stem in _stems(site).values())):
        if (each / SITE_FILE).exists() and left:
            held = {
                path.resolve()
                for c in read_draft(each / SITE_FILE).cameras
                if c.footage
                for path in c.footage.sources
            }
            if not held or not held <= left:
                break
            left, folders = left - held, [*folders, each]
    if left:
        raise InputError(
            f"{folder / SITE_FILE}: is of other videos. Give those, or start again with --overwrite."
        )
    return folders


def _stems(site: Site) -> dict[str, str]:
    return file_stems([camera.name for camera in site.cameras])


def _write_sites(site: Site, references: References, job: Job) -> list[Path]:
    """Return the folders of the site files. The first is the job's own, and has the first camera."""
    parameters = resolved(site, job.parameters)
    output_folder(job.folder)
    announce_compiling()
    # The roads are found with the default method, whichever is to count on them.
    default = resolved(site, replace(parameters, method="", model="", step_s=0.0))
    pilots = pilots_of(site, default, job.folder, knows_scale=bool(references.known))
    for warning in reference_warnings(references, pilots[0].calibration):
        console.print(f"Warning: {warning}", style="yellow")
    views = [View(pilot.calibration, tracks_of(pilot.transits, pilot.calibration.camera)) for pilot in pilots]
    networks = networks_of(views, list(references.known.values()))
    folders = []
    for number, network in enumerate(networks):
        if not number and references.landmarks:
            network = _on_map(network, references)
        found = _site_of(replace(site, origin_deg=None if number else references.origin_deg), network, pilots)
        folders.append(
            job.folder / f"{_APART}{_stems(site)[found.cameras[0].name]}" if number else job.folder
        )
        _describe(found, network, pilots)
        if number:
            console.print(
                f"Warning: the traffic of {_names(found)} is not that of '{site.cameras[0].name}', so it is "
                f"surveyed apart, in {folders[-1]}. If the views overlap, say with --starts when each began.",
                style="yellow",
            )
        save_surveyed_site(found, folders[-1])
        print(f"Wrote {folders[-1] / SITE_FILE}")
    remove_state(job.folder, (PILOTS,))
    return folders


def _on_map(network: Network, references: References) -> Network:
    assert references.landmarks
    camera = network.stations[0].camera
    turn, shift_m = references.landmarks.similarity(camera)
    # The scale is settled, so the camera only turns about the landmarks' middle.
    shift_m += (references.landmarks.points_m.mean() - shift_m) * (1 - 1 / abs(turn))
    stations = (replace(s, camera=moved(s.camera, turn / abs(turn), shift_m)) for s in network.stations)
    return replace(network, stations=tuple(stations))


def _site_of(site: Site, network: Network, pilots: Sequence[Pilot]) -> Site:
    members = list(zip(network.members, network.stations, strict=True))
    cameras = [
        replace(site.cameras[n], camera=station.camera, start_s=site.cameras[n].start_s + station.offset_s)
        for n, station in members
    ]
    name = site.name if site.path else " and ".join(camera.name for camera in cameras[:3])
    site = replace(site, name=name, cameras=tuple(cameras))
    transits = merged_transits(network, [p.calibration.camera for p in pilots], [p.transits for p in pilots])
    spans_s = np.concatenate([pilots[n].spans_s + station.offset_s for n, station in members])
    return laid_out(replace(site, scale_sd=network.scale_sd), transits, spans_s)


def _names(site: Site) -> str:
    return ", ".join(f"'{camera.name}'" for camera in site.cameras)


def _describe(site: Site, network: Network, pilots: Sequence[Pilot]) -> None:
    for index, (member, each) in enumerate(zip(network.members, site.cameras, strict=True)):
        camera = each.camera
        text = (
            f"Camera '{each.name}', from {pilots[member].calibration.vehicles} vehicles: "
            f"{camera.height_m:.1f} m high, "
            f"looking {math.degrees(math.asin(-camera.rotation[2, 2])):.0f} degrees down, "
            f"with a focal length of {camera.focal_px:.0f} pixels."
        )
        if index:
            text += (
                f" By {network.shared_vehicles(member)} shared vehicles, it began at {each.start_s:.2f} s."
            )
        print(text)
    print(scale_text(site.scale_sd))
    if site.gates:
        print(f"Gates: {', '.join(gate.name for gate in site.gates)}.")
