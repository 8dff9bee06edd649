"""`vtrack survey`: from bare videos to a traffic survey."""

import argparse
from pathlib import Path

from vtrack.cli.init import add_video_arguments
from vtrack.cli.models import offer_download
from vtrack.cli.options import number
from vtrack.cli.run import add_run_arguments, cluster_options_from, job_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_video_arguments(parser)
    parser.add_argument(
        "--starts",
        type=number,
        nargs="+",
        metavar="S",
        help="roughly when each video began, if minutes apart",
    )
    add = parser.add_argument_group("scale", "All but the fleet are of the first video.").add_argument
    add("--fleet", type=str.lower, metavar="NAME", help="the cars that drive here, such as north-american")
    add("--height", type=number, metavar="M", help="of the camera above the road")
    add(
        "--length",
        type=number,
        nargs=5,
        metavar=("U1", "V1", "U2", "V2", "M"),
        help="two pixels on the road, and the metres between them",
    )
    add(
        "--landmarks",
        type=Path,
        metavar="FILE",
        help="two or more road points, which put the site on the map",
    )
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from vtrack.runner.surveying.footage import Videos
    from vtrack.site.calibration.fleets import DEFAULT_FLEET
    from vtrack.site.files.surveyed import SITE_FILE

    job, cluster_options = job_from(args, args.out / SITE_FILE, args.out), cluster_options_from(args)
    videos = Videos(
        paths=tuple(args.videos),
        fleet=args.fleet or DEFAULT_FLEET,
        height_m=args.height,
        length=args.length,
        landmarks=args.landmarks,
        starts_s=args.starts,
        rate_hz=args.rate,
    )
    if not job.resume:
        offer_download(job.parameters)

    from vtrack.runner.surveying.entry import survey_videos

    return survey_videos(videos, job, cluster_options)
