"""Write a saved emulator as an OpenTURNS study of native objects, which opens without this library.

A study that exists already is added to, and keeps its contents.

examples:
  uq-stochemu export model.uqse -o study.xml
  uq-stochemu export model.uqse -o study.xml --hdf5 --prefix drift_
"""

from argparse import ArgumentParser, Namespace

from uq_stochemu.cli import common, studies


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="file written by 'fit'")
    parser.add_argument("-o", "--out", required=True, metavar="STUDY", help="study to write (.xml)")
    parser.add_argument("--hdf5", action="store_true", help="keep the arrays in a compact .h5 file beside it")
    parser.add_argument("--prefix", default="", metavar="TEXT", help="put this before every label")
    parser.add_argument(
        "--scatter",
        choices=("total", "aleatoric"),
        default="total",
        help="of g: total (default) agrees with 'risk'; aleatoric leaves out the emulator's uncertainty",
    )


def run(arguments: Namespace) -> common.Result:
    arguments.files.protect(arguments.model)
    arguments.files.addition(arguments.out)
    save_study, emulator = studies.plugin().save_study, common.load_emulator(arguments.model)
    with common.working(arguments, "Exporting"):
        labels = save_study(
            emulator,
            arguments.out,
            prefix=arguments.prefix,
            hdf5=arguments.hdf5 or None,
            scatter=arguments.scatter,
        )
    text = f"Wrote {arguments.out}, with the labels: {', '.join(labels)}"
    return common.Result({"out": arguments.out, "labels": labels}, text)
