"""`vtrack export`: a result in the format of another tool."""

import argparse
from pathlib import Path

from vtrack.cli.options import number
from vtrack.cli.report import add_result_arguments
from vtrack.survey.exports import FORMATS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result_arguments(parser)
    parser.add_argument("--format", choices=FORMATS, type=str.lower, required=True)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the files")
    parser.add_argument(
        "--rate", type=number, metavar="HZ", help="frames a second, for levelx, sumo, mot and ssam"
    )


def run(args: argparse.Namespace) -> int:
    from vtrack.api import Result
    from vtrack.core.console import console
    from vtrack.survey.exports.job import OUTAGE_LIST

    result = Result(args.result, site=args.site, interval_min=args.interval, time_zone=args.time_zone)
    for path in result.export(args.format, args.out, rate_hz=args.rate):
        print(path)
        if path.name == OUTAGE_LIST:
            console.print(
                f"Warning: a camera was out in the periods that {path} lists. "
                "Do not take them for an empty road.",
                style="yellow",
            )
    return 0
