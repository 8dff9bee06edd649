"""A survey's folder behind the page: its videos, its site file, the running command, and its result."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from vtrack.core.errors import InputError
from vtrack.io.detectors.installed import installed_models
from vtrack.io.result_writer import RECORD, REPORT_SITE, ROAD, VEHICLES
from vtrack.runner.checkpoint import Checkpoint
from vtrack.runner.surveying.footage import HEIGHTS_M
from vtrack.site.calibration.fleets import FLEETS
from vtrack.site.files.dates import parse_moment
from vtrack.site.files.editing import relative
from vtrack.site.files.footage import is_video
from vtrack.site.files.formats.conversion import ImportOptions
from vtrack.site.files.importing import import_calibration
from vtrack.site.files.landmark_file import MAX_BYTES
from vtrack.site.files.summary import describe_lens
from vtrack.site.files.surveyed import SITE_FILE
from vtrack.site.files.text import parse_number, readable
from vtrack.survey.files.revised_site import remember_site, revised
from vtrack.survey.files.study_reader import remembered_site
from vtrack.tools.editor.server import Reply, Upload
from vtrack.tools.editor.sketch import Json
from vtrack.tools.editor.survey import videos
from vtrack.tools.editor.survey.checking import Checking
from vtrack.tools.editor.survey.files import modified_ns, own_path, stored
from vtrack.tools.editor.survey.jobs import Job
from vtrack.tools.editor.survey.reporting import Reporting
from vtrack.tools.editor.survey.site_file import SiteFile
from vtrack.tools.editor.survey.views import gate_entries
from vtrack.tools.editor.workspace import Workspace

_PLAN_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_WORLD_SUFFIXES = (".pgw", ".jgw", ".tfw", ".wld", ".prj")
_CALIBRATION_SUFFIXES = (".csv", ".txt", ".otrfpts", ".json", ".yaml", ".yml", ".xml")
_MAX_PLAN_BYTES = 200_000_000
_DETAILS = ("name", "start_time", "driving_side", "fleet", "mount")
_BY_TRAFFIC = "vtrack.tools.editor.survey.by_traffic"
_CALIBRATING = ("solve", "locate", "save")


class SurveyFolder:
    home = "survey.html"

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be the survey's folder ({error.strerror}). Choose another."
            ) from None
        self._folder, self._lock = folder.resolve(), threading.RLock()
        had_site = (self._folder / SITE_FILE).exists()
        self._site_file = SiteFile(self._folder)
        # A copy of the run's site file is newer than the result, but not a change to it.
        self._known_site_ns = 0 if had_site else modified_ns(self._site_file.path)
        self._reporting = Reporting(self._folder)
        self._job: Job | None = None
        self._checking: tuple[object, Checking] | None = None
        self._workspace: Workspace | None = None
        self._plan: Path | None = None
        self._has_backup = False
        self._actions: dict[str, Callable[[Json], Any]] = {
            "state": lambda _: self.state(),
            "choose": self._choose,
            "details": self._set_details,
            "start": self._start,
            "cancel": self._cancel,
            "report": self._report_state,
            "options": self._reporting.choose,
        }

    def get(self, name: str) -> Any:
        if name == ROAD:
            return Reply("image/png", own_path(self._folder, ROAD).read_bytes())
        if name == "site":
            with self._lock:
                # A plan that is refused is not tried again.
                plan, self._plan = self._plan, None
                self._workspace, self._plan = Workspace(self._current().path, plan), plan
        return self._reporting.file(name) or (self._workspace.get(name) if self._workspace else None)

    def action(self, name: str) -> Callable[[Any], Any] | None:
        if name in self._actions:
            return partial(self._in_turn, self._actions[name])
        if name in _CALIBRATING:
            return partial(self._calibrate, name)
        return partial(self._check, name)

    def receiver(self, name: str) -> Callable[[Upload], Any] | None:
        if name == "video":
            return self._take_video
        purpose, _, number = name.partition("/")
        takers: dict[str, Callable[[Upload], Json]] = {
            "plan": self._take_plan,
            "calibration": partial(self._take_calibration, number),
            "logo": self._reporting.take_logo,
            "scheme": self._reporting.take_scheme,
        }
        return partial(self._in_turn, takers[purpose]) if purpose in takers else None

    def preload(self) -> None:
        """Read the result, so that it is ready when the page asks. The page is told of any fault then."""
        with self._lock, suppress(InputError, OSError):
            if self._result() == "ready":
                self._opened()

    def close(self) -> None:
        """Stop a run where it can be resumed."""
        with self._lock:
            if self._job and self._job.is_running:
                self._job.cancel()
                self._job.wait()

    def state(self) -> Json:
        job = self._job and self._job.state()
        is_tracking = bool(job and job["status"] in ("running", "stopping") and job["kind"] != "report")
        file = self._site_file if is_tracking else self._current()
        draft, by_name = file.draft, {each.name: each for each in (file.site.cameras if file.site else ())}
        cameras = []
        for camera, files in zip(draft.cameras, videos.files_of(draft), strict=True) if draft else ():
            text = ""
            if fitted := by_name.get(camera.name):
                text = f"{fitted.camera.height_m:.1f} m above the road; {describe_lens(fitted.camera)}"
                text += f"; its landmarks fit to {fitted.fit.residual_px:.1f} px" if fitted.fit else ""
            names = [relative(path, self._folder) for path in files]
            cameras.append({"name": camera.name, "files": names, "calibration": text})
        return {
            "name": draft.name if draft else readable(self._folder.name),
            "folder": readable(str(self._folder)),
            "offered": list(videos.offered(self._folder)),
            "cameras": cameras,
            "calibrated": file.site is not None,
            "problem": file.problem,
            "details": draft
            and {
                "name": draft.name,
                "start_time": draft.start_time.isoformat(" ") if draft.start_time else "",
                "driving_side": draft.driving_side or "",
                "fleet": draft.fleet,
                "mount": "vehicle" if draft.on_vehicle else "moving" if draft.cameras[0].airborne else "",
            },
            "fleets": list(FLEETS),
            "detector": bool(installed_models()),
            "job": job,
            "result": "tracking" if is_tracking else self._result(),
        }

    def _in_turn(self, act: Callable[[Any], Any], request: Any) -> Any:
        with self._lock:
            return act(request)

    def _current(self) -> SiteFile:
        if not self._site_file.is_current:
            self._site_file = SiteFile(self._folder)
        return self._site_file

    def _result(self) -> str:
        if Checkpoint.exists(self._folder):
            return "unfinished"
        if not (self._folder / VEHICLES).exists():
            return "none"
        return "outdated" if self._current().differs_from_run else "ready"

    def _refuse_while_tracking(self) -> None:
        if self._job and self._job.is_running and self._job.kind != "report":
            raise InputError("The video is being tracked. Wait for that, or cancel it.")

    def _calibrate(self, name: str, request: Json) -> Any:
        self._refuse_while_tracking()
        act = self._workspace.action(name) if self._workspace else None
        return act(request) if act else None

    def _check(self, name: str, request: Json) -> Any:
        with self._lock:
            self._refuse_while_tracking()
            if self._result() != "ready":
                raise InputError(
                    "There are no tracks of these videos with this calibration yet. Track them first."
                )
            checking = self._opened()
        return checking.actions[name](request) if name in checking.actions else None

    def _opened(self) -> Checking:
        self._take_in_site_file()
        result = [modified_ns(self._folder / name) for name in (RECORD, VEHICLES)]
        if self._checking is None or self._checking[0] != result:
            self._checking = result, Checking(self._folder, self._current(), self._save_gates)
        return self._checking[1]

    def _take_in_site_file(self) -> None:
        """The site file and the site that the result remembers may differ, and the later one holds."""
        file, known_ns = self._current(), [modified_ns(self._folder / name) for name in (RECORD, REPORT_SITE)]
        if (
            file.draft
            and self._result() == "ready"
            and modified_ns(file.path) > max(*known_ns, self._known_site_ns)
        ):
            site = revised(earlier := remembered_site(self._folder), file.path)
            remember_site(self._folder, replace(site, gates=site.gates or earlier.gates))
            self._known_site_ns = modified_ns(file.path)

    def _save_gates(self, gates: list[Json]) -> None:
        if self._site_file.draft:
            self._site_file.set_gates(gates, backup=not self._has_backup)
            self._has_backup, self._known_site_ns = True, modified_ns(self._site_file.path)

    def _report_state(self, _: Json) -> Json:
        self._take_in_site_file()
        return self._reporting.state()

    def _choose(self, request: Json) -> Json:
        self._refuse_while_tracking()
        offered, file = videos.offered(self._folder), self._current()
        videos.choose(
            file.path, file.draft, [[offered[name] for name in names] for names in request["cameras"]]
        )
        return self.state()

    def _set_details(self, request: Json) -> Json:
        self._refuse_while_tracking()
        values = {key: str(request[key]).strip() or None for key in _DETAILS if key in request}
        if text := values.get("start_time"):
            try:
                values["start_time"] = parse_moment(text).isoformat()
            except ValueError as error:
                raise InputError(str(error)) from None
        self._current().update(values, backup=not self._has_backup)
        self._has_backup = True
        return self.state()

    def _take_video(self, upload: Upload) -> Json:
        path = stored(upload, own_path(self._folder, "videos"), is_video)
        return {"name": path.relative_to(self._folder).as_posix()}

    def _take_plan(self, upload: Upload) -> Json:
        path = stored(upload, self._folder, (*_PLAN_SUFFIXES, *_WORLD_SUFFIXES), _MAX_PLAN_BYTES)
        if path.suffix in _PLAN_SUFFIXES:
            self._plan = path
        return {}

    def _take_calibration(self, number: str, upload: Upload) -> Json:
        self._refuse_while_tracking()
        file = self._current()
        name = (file.draft.cameras if file.draft else ())[int(number)].name
        path = stored(upload, own_path(self._folder, "calibration"), _CALIBRATION_SUFFIXES, MAX_BYTES)
        try:
            import_calibration(file.path, name, [path], ImportOptions())
        except InputError:
            path.unlink()
            raise
        return self.state()

    def _start(self, request: Json) -> Json:
        if self._job and self._job.is_running:
            raise InputError("vtrack is still at work. Wait for that, or cancel it.")
        kind, file, out = request["kind"], self._current(), ("--out", self._folder)
        if kind == "track" and self._result() == "outdated":
            file.follow_calibration(remembered_site(self._folder))
        elif kind == "track" and self._result() == "ready":
            self._keep_gates()
        commands: dict[str, tuple[str | Path, ...]] = {
            "traffic": (_BY_TRAFFIC, file.path, self._folder, _height_m(request.get("height", ""))),
            "track": ("vtrack", "run", file.path, *out, "--overwrite"),
            "resume": ("vtrack", "run", file.path, *out, "--resume"),
            "report": ("vtrack", "report", self._folder),
        }
        if kind == "report":
            self._take_in_site_file()
        self._job = Job(kind, commands[kind])
        return self.state()

    def _keep_gates(self) -> None:
        """The result's gates may be from its tracks or from another file. A new run is to count at them."""
        self._take_in_site_file()
        gates, draft = gate_entries(remembered_site(self._folder).gates), self._site_file.draft
        if draft and gates != gate_entries(draft.gates):
            self._save_gates(gates)

    def _cancel(self, _: Json) -> Json:
        if self._job:
            self._job.cancel()
        return self.state()


def _height_m(text: str) -> str:
    if not text.strip():
        return ""
    lowest_m, highest_m = HEIGHTS_M
    with suppress(ValueError):
        if lowest_m <= (height_m := parse_number(text)) <= highest_m:
            return str(height_m)
    raise InputError(f"Give the camera's height in metres, from {lowest_m:g} to {highest_m:g}, or none.")
