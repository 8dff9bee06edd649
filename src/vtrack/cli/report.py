"""`vtrack report`: the survey of a result, as a page, a workbook and tables."""

import argparse
from pathlib import Path

from vtrack.cli.options import number
from vtrack.survey.options import CHOICES, NOTE_SECTIONS, TITLE_BLOCK


def add_result_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `vtrack report` and `vtrack export` share."""
    parser.add_argument("result", type=Path, metavar="RESULT", help="folder that 'vtrack run' wrote")
    parser.add_argument(
        "--site", type=Path, metavar="SITE.yaml", help="take gates, name and start time from this file"
    )
    parser.add_argument("--interval", type=number, metavar="MINUTES", help="of the counts; default 15")
    parser.add_argument("--time-zone", metavar="ZONE", help="such as Europe/Rome, to follow daylight saving")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="folder for the report; default RESULT")
    parser.add_argument("--forget", action="store_true", help="drop the last report's site and options")
    parser.add_argument(
        "--layout", type=str.lower, choices=CHOICES["layout"], help="overrule what is inferred"
    )
    parser.add_argument("--scheme", metavar="NAME", help="classes: coba, fhwa, tls, vtrack or a CSV file")
    parser.add_argument("--units", type=str.lower, choices=CHOICES["units"], help="imperial is mph and feet")
    parser.add_argument(
        "--pictures", type=str.lower, choices=CHOICES["pictures"], help="all includes those of people"
    )
    parser.add_argument(
        "--no-pictures", action="store_const", const="none", dest="pictures", help="as --pictures none"
    )
    parser.add_argument("--logo", metavar="FILE", help="a PNG or JPEG picture for the title block")
    for flag, metavar, keys in (
        ("--title-block", "FIELD", TITLE_BLOCK),
        ("--note", "SECTION", NOTE_SECTIONS),
    ):
        parser.add_argument(
            flag,
            type=_named_text,
            action="append",
            default=[],
            metavar=f"{metavar}=TEXT",
            help=f"for one of {', '.join(keys)}; may be repeated",
        )
    parser.add_argument(
        "--pcu",
        type=_factor,
        action="append",
        default=[],
        metavar="CLASS=N",
        help="a class's passenger-car units; may be repeated",
    )
    parser.add_argument(
        "--ttc", type=number, metavar="S", help="longest time to collision listed; default 1.5"
    )
    parser.add_argument(
        "--pet", type=number, metavar="S", help="longest post-encroachment time listed; default 5"
    )


def _factor(text: str) -> tuple[str, float]:
    name, _, factor = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError("give a class and its factor, such as truck=2.5")
    return name.strip().lower(), number(factor)


def _named_text(text: str) -> tuple[str, str]:
    name, sign, rest = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError("give a name, '=' and the text")
    return name, rest


def run(args: argparse.Namespace) -> int:
    from vtrack.api import Result
    from vtrack.core.console import console
    from vtrack.io.result_writer import REPORT_SITE

    result = Result(
        args.result,
        site=args.site,
        interval_min=args.interval,
        time_zone=args.time_zone,
        pcu=dict(args.pcu) or None,
        ttc_s=args.ttc,
        pet_s=args.pet,
        layout=args.layout,
        scheme=args.scheme,
        units=args.units,
        pictures=args.pictures,
        title_block=dict(args.title_block) or None,
        notes=dict(args.note) or None,
        logo=args.logo,
        forget=args.forget,
    )
    if not args.site and not args.forget and (args.result / REPORT_SITE).exists():
        print("The gates are those of the last report. Give --site to change them.")
    page = result.report(args.out)
    for warning in result.warnings:
        console.print(f"Warning: {warning}", style="yellow")
    vehicles = result.tables["road_users"].query("motor_vehicle")
    unassigned, at_gates = int((vehicles.entry_gate == "").sum()), int(vehicles.at_gate.sum())
    print(f"Vehicles: {len(vehicles):,} tracked, {at_gates:,} at a gate, {unassigned:,} with no movement.")
    print(f"The report is {page}")
    return 0
