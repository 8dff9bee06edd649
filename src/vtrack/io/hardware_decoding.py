"""The device that decodes video files, if the user names one."""

import os
from functools import cache
from typing import Any

import av
from av.codec.hwaccel import HWAccel, hwdevices_available

from vtrack.core.console import console

DECODER_VARIABLE = "VTRACK_DECODER"


def hardware_decoder() -> Any:
    """What `av.open` takes as `hwaccel`, or None for decoding in software."""
    return _opened(os.environ.get(DECODER_VARIABLE, "").strip().lower())


@cache
def _opened(kind: str) -> Any:
    if kind in ("", "software"):
        return None
    cause = f"this PyAV offers {', '.join(hwdevices_available()) or 'no device'}"
    if kind in hwdevices_available():
        try:
            if av.CodecContext.create("h264", "r", hwaccel=HWAccel(kind)).is_hwaccel:
                return HWAccel(kind, allow_software_fallback=True)
            cause = "this PyAV cannot decode H.264 on it"
        except (av.FFmpegError, RuntimeError) as error:
            cause = f"that device does not open ({error})"
    console.print(
        f"Note: {DECODER_VARIABLE} is '{kind}', but {cause}. Video is decoded in software.", style="yellow"
    )
    return None
