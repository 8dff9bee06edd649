"""The site file of a survey's folder, and whether the result in that folder was tracked with it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.errors import InputError
from vtrack.core.parameters import Parameters
from vtrack.io.atomic import write_whole
from vtrack.io.recordings import Reader, recordings_by_name
from vtrack.io.result_reader import read_record
from vtrack.io.result_writer import RECORD
from vtrack.io.run_record import setting_of
from vtrack.runner.changes import changes
from vtrack.site.files.draft import SiteDraft, read_draft
from vtrack.site.files.editing import SiteText
from vtrack.site.files.loader import calibrated
from vtrack.site.files.saving import save
from vtrack.site.files.surveyed import SITE_FILE
from vtrack.site.files.text import encoded
from vtrack.site.model import Site
from vtrack.tools.editor.survey.files import modified_ns
from vtrack.tools.editor.survey.videos import files_of

_CALIBRATION_ROLES = ("intrinsics", "landmarks", "terrain")
_SAME_FRAME_M = 1.0


class SiteFile:
    """What the file held when this was made. It is made anew when `is_current` fails."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._record = folder, _record_of(folder)
        self.path, self.problem = _path_in(folder, self._record), ""
        self.draft: SiteDraft | None = None
        self.site: Site | None = None
        try:
            self.draft = read_draft(self.path) if self.path.exists() else None
            if self.draft and all(camera.posed or camera.landmarks for camera in self.draft.cameras):
                self.site = calibrated(self.draft)
        except InputError as error:
            self.problem = str(error)
        self._seen = self._on_disk()

    @property
    def is_current(self) -> bool:
        return self._seen == self._on_disk()

    @cached_property
    def readers(self) -> dict[str, Reader]:
        """A result can be reviewed without its videos, in the plan alone."""
        try:
            return recordings_by_name(self.site) if self.site else {}
        except InputError:
            return {}

    @cached_property
    def differs_from_run(self) -> bool:
        """Whether the videos or the calibration have changed since the result was tracked."""
        if self.draft is None or "inputs" not in self._record:
            return False
        if self.site is None:
            return True
        roles = (*_CALIBRATION_ROLES, *["video"] * all(files_of(self.draft)))
        before, now = (
            {
                "inputs": [entry for entry in setting["inputs"] if entry["role"] in roles],
                "parameters": {},
                "vtrack_version": "",
            }
            for setting in (self._record, setting_of(self.site, Parameters(detector="none")))
        )
        return bool(changes(before, now))

    def update(self, values: Mapping[str, Any], *, backup: bool = True) -> None:
        """Set keys of the site. Nothing is written if that would make the file invalid."""
        text = SiteText(self.path)
        text.update(None, values)
        read_draft(self.path, text.document)
        if backup:
            save(self.path, text.text, text.line_end)
        else:
            write_whole(self.path, encoded(text.text.replace("\n", text.line_end)))

    def set_gates(self, gates: list[dict[str, Any]], *, backup: bool) -> None:
        """Gates bear on nothing else here, so the cameras need not be calibrated again."""
        self.update({"gates": gates or None}, backup=backup)
        self._seen = self._on_disk()

    def follow_calibration(self, tracked: Site) -> None:
        """After a calibration into another frame, keep the gates and the region in place in the picture.

        `tracked` is the site of the result. What has been redrawn since is left alone.
        """
        site, earlier = self.site, {each.name: each.camera for each in tracked.cameras}
        if site is None or (name := site.cameras[0].name) not in earlier:
            return

        def moved(points_m: Floats) -> Floats:
            return site.cameras[0].camera.on_ground(earlier[name].project(tracked.ground.draped(points_m)))

        values: dict[str, Any] = {}
        lines_m, before_m = (
            np.array([gate.line_m for gate in s.gates]).reshape(-1, 2) for s in (site, tracked)
        )
        if np.array_equal(lines_m, before_m) and not (abs(moved(lines_m) - lines_m) < _SAME_FRAME_M).all():
            gates = (replace(gate, line_m=moved(gate.line_m).round(2)) for gate in site.gates)
            values["gates"] = [
                {"name": g.name, "line": g.line_m.tolist()} for g in gates if np.isfinite(g.line_m).all()
            ]
        if site.region_m is not None and np.array_equal(site.region_m, np.asarray(tracked.region_m)):
            region_m = moved(site.region_m)
            if not (abs(region_m - site.region_m) < _SAME_FRAME_M).all():
                values["region"] = region_m.round(2).tolist() if np.isfinite(region_m).all() else None
        if values:
            self.update({key: value or None for key, value in values.items()})

    def _on_disk(self) -> list[int]:
        named = [
            path for camera in (self.draft.cameras if self.draft else ()) for path in camera.files.values()
        ]
        return [modified_ns(path) for path in (self.path, self._folder / RECORD, *named)]


def _record_of(folder: Path) -> dict[str, Any]:
    """A damaged record is reported when the result is read."""
    with suppress(InputError, ValueError, TypeError, KeyError, RecursionError):
        record = read_record(folder / RECORD)
        return {"inputs": [{**entry, "role": str(entry["role"])} for entry in record["inputs"]]}
    return {}


def _path_in(folder: Path, record: Mapping[str, Any]) -> Path:
    """The folder's site file. If the result names one outside the folder, the page works on a copy of it."""
    path = folder / SITE_FILE
    named = [Path(str(entry.get("path"))) for entry in record.get("inputs", ()) if entry["role"] == "site"]
    if path.is_symlink() and not path.resolve().is_relative_to(folder):
        raise InputError(f"{path}: leads out of the survey's folder. Replace the link with a copy.")
    if path.exists() or not named or not named[0].is_file():
        return path
    if named[0].resolve().is_relative_to(folder):
        return named[0]
    with suppress(InputError):
        text, name = SiteText(named[0]), read_draft(named[0]).name
        text.move_to(path)
        text.update(None, {"name": name})
        save(path, text.text, text.line_end)
    return path
