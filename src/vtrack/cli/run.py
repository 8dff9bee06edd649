"""`vtrack run`: track the recordings of a site in one process."""

import argparse
from pathlib import Path

from vtrack.cli.options import (
    add_bag_argument,
    add_output_arguments,
    add_parameter_arguments,
    parameters_from,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.yaml", help="the site file")
    add_output_arguments(parser)
    add_bag_argument(parser)
    parser.add_argument(
        "--overlay", action="store_true", help="also write each video with the vehicles drawn in"
    )
    parser.add_argument("--no-pictures", action="store_true", help="keep no picture of any vehicle")
    add_parameter_arguments(parser)


def run(args: argparse.Namespace) -> int:
    parameters = parameters_from(args)

    from vtrack.cli.recorded_run import track_recordings
    from vtrack.site.loader import load_site
    from vtrack.site.sources import Sources

    site = load_site(args.site, Sources(args.bag))
    return track_recordings(
        site,
        parameters,
        args.out,
        overwrite=args.overwrite,
        overlay=args.overlay,
        pictures=not args.no_pictures,
    )
