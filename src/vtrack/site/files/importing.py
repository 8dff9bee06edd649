"""Writing another tool's calibration into a site file."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vtrack.site.files.camera_entry import pose_values, size_of_picture
from vtrack.site.files.draft import read_draft, read_origin
from vtrack.site.files.editing import SiteText, relative
from vtrack.site.files.formats.conversion import ImportOptions, chosen, converted
from vtrack.site.files.formats.keyed import ros_text
from vtrack.site.files.landmark_file import holds_landmarks
from vtrack.site.files.saving import fresh_path, save
from vtrack.site.files.summary import describe_lens, describe_pose


def import_calibration(
    site: Path, camera_name: str | None, files: Sequence[Path], options: ImportOptions
) -> list[str]:
    """Returns what to tell the user. Nothing is changed if it raises InputError."""
    text = SiteText(site)
    index = text.camera_index(camera_name)
    landmark_files = [path for path in files if holds_landmarks(path)]
    other_files = [path for path in files if path not in landmark_files]
    lines, lens_path = [], None
    if landmark_files:
        landmarks = relative(landmark_files[-1], site.parent)
        text.update(index, {"landmarks": landmarks})
        text.drop_pose(index)
        lines.append(f"Landmarks: {landmarks}")
    try:
        if other_files:
            name = text.cameras[index].mapping(others=True)["name"].name()
            lens_path = fresh_path(site.parent, f"{name}_lens", ".yaml")
            lines += _import_camera(text, index, other_files, options, lens_path)
        draft = read_draft(site, text.document)
        if draft.origin_deg and "origin" not in text.document.mapping(others=True):
            text.update(None, origin_values(draft.origin_deg))
        backup = save(site, text.text, text.line_end)
    except BaseException:
        if lens_path:
            lens_path.unlink(missing_ok=True)
        raise
    lines.append(f"Wrote {site}" + (f"; the old one is {backup.name}" if backup else ""))
    camera = draft.cameras[index]
    if camera.posed or camera.landmarks:
        return [*lines, f"Next: vtrack check {shlex.quote(str(site))}"]
    return [*lines, f"The pose over the road is missing. Next: vtrack calibrate {shlex.quote(str(site))}"]


def origin_values(origin_deg: Sequence[float]) -> dict[str, Any]:
    return {"origin": {"latitude": origin_deg[0], "longitude": origin_deg[1]}}


def _import_camera(
    text: SiteText, index: int, files: Sequence[Path], options: ImportOptions, lens_path: Path
) -> list[str]:
    raw = chosen(files, options)
    site_entries, entries = text.document.mapping(others=True), text.cameras[index].mapping(others=True)
    is_live = "size" not in entries and "video" not in entries
    size = raw.size if raw.size and is_live else size_of_picture(text.cameras[index])
    origin_deg = read_origin(site_entries["origin"]) if "origin" in site_entries else None
    imported = converted(raw, size, origin_deg, options)
    save(lens_path, ros_text(imported.camera, entries["name"].name()))
    text.update(index, {"intrinsics": lens_path.name})
    lines = [f"Lens: {describe_lens(imported.camera)}"]
    if imported.posed:
        text.update(index, pose_values(imported.camera))
        lines.append(f"Pose: {describe_pose(imported.camera)}")
    if imported.origin_deg and not origin_deg:
        text.update(None, origin_values(imported.origin_deg))
    return lines + [imported.note] * bool(imported.note)
