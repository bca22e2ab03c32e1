"""Write a saved emulator as an OpenTURNS study of native objects, which opens without this library.

example:
  uq-stochemu export model.uqse -o study.xml
"""

from argparse import ArgumentParser, Namespace

from uq_stochemu.cli import common, studies


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="file written by 'fit'")
    parser.add_argument("-o", "--out", required=True, metavar="STUDY", help="study to write (.xml)")


def run(arguments: Namespace) -> common.Result:
    common.check_destination(arguments.out, arguments.model)
    studies.plugin().save_study(common.load_emulator(arguments.model), arguments.out)
    return common.Result({"out": arguments.out}, f"Wrote {arguments.out}.")
