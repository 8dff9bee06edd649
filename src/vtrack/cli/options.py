"""Options that several subcommands share."""

import argparse
from collections.abc import Collection
from pathlib import Path

from vtrack.core.parameters import Parameters
from vtrack.site.files.parameter_file import DECLARED, kind_of, load_parameters, with_values
from vtrack.site.files.text import parse_number


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    parser.add_argument("--overwrite", action="store_true", help="replace results that are already there")


def add_bag_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bag", type=Path, metavar="BAG", help="take all cameras' frames from this bag")


def number(text: str) -> float:
    try:
        return parse_number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_parameter_arguments(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """`--parameters FILE`, and a flag for each field of Parameters."""
    group = parser.add_argument_group("parameters")
    group.add_argument(
        "--parameters", type=Path, metavar="FILE", help="YAML file of values; flags override it"
    )
    for name, declared in DECLARED.items():
        if name in without:
            continue
        kind, unit = kind_of(declared), declared.metadata["unit"]
        default = "" if declared.default == "" else f" Default: {str(declared.default).lower()}."
        meaning = (declared.metadata["meaning"] + default).replace("%", "%%")
        if kind is bool:
            group.add_argument(flag_of(name), action=argparse.BooleanOptionalAction, help=meaning)
        elif choices := declared.metadata["choices"]:
            meaning += f" One of {', '.join(choices)}."
            group.add_argument(flag_of(name), type=str.lower, choices=choices, metavar="NAME", help=meaning)
        else:
            placeholder = unit.upper() if unit.isalpha() else "TEXT" if kind is str else "N"
            group.add_argument(flag_of(name), type=kind, metavar=placeholder, help=meaning)


def parameters_from(args: argparse.Namespace) -> Parameters:
    """Return the defaults, overridden by the parameter file and then by the flags."""
    parameters = load_parameters(args.parameters) if args.parameters else Parameters()
    for name in DECLARED:
        if getattr(args, name, None) is not None:
            parameters = with_values(parameters, {name: getattr(args, name)}, flag_of(name))
    return parameters
