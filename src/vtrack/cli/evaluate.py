"""`vtrack evaluate`: score a result against the truth files of a survey."""

import argparse
import json
from pathlib import Path

from vtrack.core.errors import InputError
from vtrack.core.parameters import Parameters


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "survey", type=Path, metavar="SURVEY", help="folder with site.yaml and the truth files"
    )
    parser.add_argument("result", type=Path, metavar="RESULT", help="folder that 'vtrack run' wrote")
    parser.add_argument(
        "--worst", type=int, default=5, metavar="N", help="how many worst cases to show; default 5"
    )
    parser.add_argument("--no-strips", action="store_true", help="write no pictures, and need no video")
    parser.add_argument("--json", action="store_true", help="print only the figures, as one line of JSON")
    parser.add_argument(
        "--classes", default="", metavar="PATH", help="the run's own file of classes, for the strips"
    )


def run(args: argparse.Namespace) -> int:
    from vtrack.io.pose_table import with_stored_poses
    from vtrack.io.result_reader import read_result
    from vtrack.io.result_writer import STRIPS
    from vtrack.site.files.classes import load_catalogue
    from vtrack.site.files.loader import load_site
    from vtrack.tools.evaluation import report
    from vtrack.tools.evaluation.scoring import Scorer, survey_site_file
    from vtrack.tools.evaluation.strips import write_strips
    from vtrack.tools.evaluation.truth import TRUE_BOXES, TRUE_COUNTS, TRUE_TRAJECTORIES

    if args.worst < 0:
        raise InputError(f"--worst: {args.worst} is negative. Give 0 or more.")
    site_file = survey_site_file(args.survey)
    survey, site, result = site_file.parent, load_site(site_file), read_result(args.result)
    site = with_stored_poses(site, args.result)

    scorer = Scorer(survey, site)
    figures, comparison = scorer.scored(result)
    if not figures:
        raise InputError(f"{survey}: has no truth. Add {TRUE_TRAJECTORIES}, {TRUE_COUNTS} or {TRUE_BOXES}.")
    sections = [report.figures_text(figures)]
    sections += [report.counts_text(scorer.counts, result)] if scorer.counts else []
    sections += [report.cases_text(comparison, args.worst)] if comparison else []
    print(json.dumps(figures) if args.json else "\n\n".join(sections).rstrip(), flush=True)
    if comparison and not (args.json or args.no_strips):
        catalogue, folder = load_catalogue(Parameters(classes=args.classes)), args.result / STRIPS
        transits = [vehicle.transit for vehicle in scorer.trajectories]
        count = write_strips(folder, site, catalogue, comparison, transits, result, args.worst)
        print(f"\nStrips of frames: {count}, in {folder}")
    return 0
