"""`vtrack init`: a site file to start from."""

import argparse
import shlex
from pathlib import Path

from vtrack.cli.options import number
from vtrack.core.errors import InputError


def add_video_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that `vtrack init` and `vtrack survey` share."""
    parser.add_argument(
        "videos",
        type=Path,
        nargs="+",
        metavar="VIDEO",
        help="one per camera: a file, a folder of videos or pictures, or a quoted pattern like 'north_*.mp4'",
    )
    parser.add_argument(
        "--rate", type=number, metavar="HZ", help="frames a second of pictures, or of videos with wrong times"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_video_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="SITE.yaml", help="the site file to write")


def run(args: argparse.Namespace) -> int:
    from vtrack.site.files.saving import save
    from vtrack.site.files.template import starting_text

    if args.out.exists():
        raise InputError(f"{args.out}: is there already. Choose another --out, or remove it.")
    save(args.out, starting_text(args.out, args.videos, args.rate))
    count = len(args.videos)
    print(f"Wrote {args.out}, with {count} camera{'s' * (count > 1)}.")
    print(f"Next: vtrack calibrate {shlex.quote(str(args.out))} [--plan AERIAL.png]")
    return 0
