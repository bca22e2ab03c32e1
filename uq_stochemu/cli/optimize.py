"""Find the cheapest design whose risk is within its limits.

A cost or a limit is about a formula of the variables, or about one of these questions on an output y:

  P(y > T), P(y < T)          a probability; with a hazard curve among the laws, an annual rate
  level(y, P), low(y, P)      the level that one run exceeds, or falls below, with the probability P
  mean(y), power_mean(y, M)   the mean, and (mean of |y|^M)^(1/M)

The exit status is 3 if no design is safe; the nearest is then shown.

examples:
  uq-stochemu optimize model.uqse --laws laws.toml --vary width=180:320 depth=180:320 \\
      --cost "width * depth" --limit "P(usage > 1) <= 1e-3" --confidence 0.9 --figure cost.png
  uq-stochemu optimize model.uqse --vary stock=10:80 supplier=near,far --cost "2 * stock" "mean(loss)"
"""

from argparse import ArgumentParser, Namespace

from uq_stochemu.cli import common, destinations, problems
from uq_stochemu.cli.risk import read_law

_NO_SAFE_DESIGN = 3


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="file written by 'fit'")
    problems.add_options(parser)
    parser.add_argument(
        "--confidence",
        type=common.fraction,
        metavar="SHARE",
        help="of the drawn models in which the limits must hold, such as 0.9",
    )
    parser.add_argument("--level", type=common.fraction, default=0.9, help="of the intervals (default: 0.9)")
    parser.add_argument(
        "-o", "--out", metavar="FILE", help="also write the design's table (.csv, .tsv, .xlsx)"
    )
    parser.add_argument("--figure", metavar="FILE", help="also draw cost against risk (.png, .svg, .pdf)")
    destinations.add_force_option(parser)
    common.add_seed_option(parser)
    common.add_law_options(parser, required=False)


def run(arguments: Namespace) -> common.Result:
    from uq_stochemu.decisions import optimize
    from uq_stochemu.io.tables.writing import write_table

    arguments.files.protect(arguments.model, arguments.laws, arguments.samples)
    arguments.files.table(arguments.out)
    arguments.files.figure(arguments.figure)
    if arguments.figure and not arguments.limit:
        raise ValueError("--figure draws the cost against a limit. Give --limit, or leave it out.")
    emulator = common.load_emulator(arguments.model)
    problem = problems.read(arguments, emulator)
    try:
        law = read_law(arguments, emulator, problem.names)
    except ValueError as error:
        if unknown := [name for name in problem.names if name not in emulator.input_names_]:
            raise ValueError(
                f"--vary names {unknown}, not among the inputs {emulator.input_names_}. {error}"
            ) from None
        raise
    with common.working(arguments, "Searching"):
        optimum = optimize(emulator, law, problem, arguments.confidence, arguments.seed)
        table, (title, *notes) = optimum.to_frame(arguments.level), optimum.summary().splitlines()
        if arguments.figure:
            from uq_stochemu.plots import plot_optimum, save_figure

            save_figure(plot_optimum(optimum, level=arguments.level).figure, arguments.figure)
    if arguments.out:
        design = {f"variable {name}" if name in table else name: x for name, x in optimum.variables.items()}
        write_table(table.assign(**design), arguments.out)

    names = "variables", "cost", "is_safe", "confidence", "safe_share", "premium", "saving"
    data = {name: getattr(optimum, name) for name in names} | table.to_dict("list")
    data |= {"cost_interval": optimum.cost_interval(arguments.level), "level": arguments.level}
    lines = [
        title,
        common.format_table(list(table), table.astype(object).where(table.notna(), None).to_numpy()),
        f"lower, upper: {arguments.level * 100:g}% interval for the emulator's own uncertainty.",
        *notes * optimum.is_safe,  # or else the warning has said it
        *(f"Wrote {path}." for path in (arguments.out, arguments.figure) if path),
    ]
    written = {"out": arguments.out, "figure": arguments.figure}
    return common.Result(data | written, "\n".join(lines), 0 if optimum.is_safe else _NO_SAFE_DESIGN)
