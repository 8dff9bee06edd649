"""Which files a recording consists of, and the size of their pictures."""

import fnmatch
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import av

from vtrack.core.errors import InputError
from vtrack.site.files.file_names import counting_order
from vtrack.site.files.pictures import PICTURE_SUFFIXES, SIDE_LIMITS_PX, check_size, read_picture

MAX_VIDEO_FILES = 5000
MAX_PICTURE_FILES = 1_000_000

# Arguments of `av.open`. Without this one, PyAV before 19 refuses a video whose tags are not UTF-8.
ANY_METADATA: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}

_VIDEO_SUFFIX = re.compile(
    "mp4|mov|m4v|mkv|avi|ts|mts|m2ts|mpe?g|webm|asf|wmv|flv|dav|3gp|mxf|vob|mod|tod|ogv|h?26[45]|hevc|mjpe?g"
)
# What lies beside videos and is none: low-resolution proxies, thumbnails, playlists, sound and documents.
_OTHER_SUFFIX = re.compile(
    "lrv|lrf|thm|gif|m3u8?|ffconcat|sdp|mpd|wav|mp3|m4a|aac|srt|xml|ya?ml|json|[ct]sv|txt|times|log|ini|db3?|"
    "md|html|pdf|xlsx|docx|zip|npz|onnx|py|pgw|jgw|tfw|mcap|bag|exe|dll"
)
_MAX_TRIED_FILES = 5
_MEND = "Check 'video' in the site file."


def is_still(path: Path) -> bool:
    return path.suffix.lower() in PICTURE_SUFFIXES


def is_video(path: Path) -> bool:
    """By its suffix alone."""
    return bool(_VIDEO_SUFFIX.fullmatch(path.suffix.lower()[1:]))


def recording_files(sources: Sequence[Path]) -> list[Path]:
    """Each source is a file, a folder, or a file name with * or ?. The files are all videos or all stills."""
    files = [file for source in sources for file in _expanded(source)]
    stills = sum(map(is_still, files))
    if 0 < stills < len(files):
        raise InputError(
            f"{sources[0]}: mixes pictures and videos. Name one kind, with a pattern like *.mp4."
        )
    if len(files) > (limit := MAX_PICTURE_FILES if stills else MAX_VIDEO_FILES):
        raise InputError(f"{sources[0]}: is over the limit of {limit:,} files. Split the survey.")
    return files


def _expanded(source: Path) -> list[Path]:
    try:
        if source.is_dir():
            found = _videos_in(source)
            # Beside videos, pictures are the recorder's thumbnails.
            found = found or [file for file in source.iterdir() if is_still(file)]
        elif re.search("[*?]", source.name) and not source.exists():
            pattern = re.compile(fnmatch.translate(source.name.replace("[", "[[]")), re.IGNORECASE)
            found = [file for file in source.parent.iterdir() if pattern.match(file.name)]
        else:
            return [source]
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror}). {_MEND}") from None
    if not (found := [file for file in found if not file.name.startswith(".")]):
        raise InputError(f"{source}: there is no such video or picture. {_MEND}")
    return sorted(found, key=counting_order)


def _videos_in(folder: Path) -> list[Path]:
    """Files of an unknown suffix are videos if one of the first few with that suffix holds a video."""
    by_suffix: dict[str, list[Path]] = {}
    for file in folder.iterdir():
        suffix = file.suffix.lower()[1:]
        if not (
            file.name.startswith(".") or is_still(file) or _OTHER_SUFFIX.fullmatch(suffix) or file.is_dir()
        ):
            by_suffix.setdefault(suffix, []).append(file)
    return [
        file
        for suffix, files in by_suffix.items()
        if _VIDEO_SUFFIX.fullmatch(suffix) or any(map(_holds_video, sorted(files)[:3]))
        for file in files
    ]


def _holds_video(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with opened_video(path) as stream:
            # FFmpeg also shows text files and single pictures as video.
            if re.fullmatch("tty|bin|image2|concat|hls|.*_pipe", stream.container.format.name):
                return False
            return first_picture(path, stream) is not None
    except InputError:
        return False


@contextmanager
def opened_video(path: Path, *, quick: bool = False, hwaccel: Any = None) -> Iterator[Any]:
    """The file's PyAV video stream. If `quick`, its codec's facts may be known only after a first picture."""
    # FFmpeg decodes a little on opening, which must not begin for a picture that is far too large.
    options = {"max_pixels": str(SIDE_LIMITS_PX[1] ** 2), "protocol_whitelist": "file"}
    if quick and path.suffix.lower() in (".mp4", ".mov"):
        # Their header has all the stamps, so FFmpeg need not decode to find them.
        options["skip_frame"] = "all"
    try:
        # An absolute path cannot be mistaken for a protocol.
        with av.open(str(path.absolute()), options=options, hwaccel=hwaccel, **ANY_METADATA) as container:
            stream: Any = container.streams.best("video")
            if stream is None or stream.codec_context is None:
                raise InputError(f"{path}: holds no video that can be decoded. {_MEND}")
            if stream.codec_context.width:
                check_size(path, (stream.codec_context.width, stream.codec_context.height))
            stream.codec_context.thread_count = 1
            yield stream
    except (av.FFmpegError, OSError) as error:
        raise InputError(f"{path}: cannot be read as video ({error.strerror}). {_MEND}") from None


def first_picture(path: Path, stream: Any) -> Any:
    for packet in stream.container.demux(stream):
        try:
            if pictures := packet.decode():
                return pictures[0]
        except av.FFmpegError:
            continue
    raise InputError(f"{path}: no frame of it can be decoded. Export the video again.")


def quarter_turns(picture: Any) -> int:
    """Return how many quarter turns counter-clockwise a player gives the picture."""
    return round(picture.rotation / 90) % 4


def shown_size(picture: Any, turns: int) -> tuple[int, int]:
    return (picture.height, picture.width) if turns % 2 else (picture.width, picture.height)


def picture_size(sources: Sequence[Path]) -> tuple[int, int]:
    """Width and height of a recording, as a player shows it."""
    *earlier, last = recording_files(sources)[:_MAX_TRIED_FILES]
    for path in earlier:
        with suppress(InputError):
            return _picture_size(path)
    return _picture_size(last)


def _picture_size(path: Path) -> tuple[int, int]:
    if is_still(path):
        height, width = read_picture(path).shape[:2]
        return width, height
    with opened_video(path) as stream:
        picture = first_picture(path, stream)
        return shown_size(picture, quarter_turns(picture))
