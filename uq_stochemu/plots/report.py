"""A validation as one HTML file that needs no other file, no network and no script."""

import base64
import io
import os
from pathlib import Path

from matplotlib.figure import Figure

from uq_stochemu import __version__
from uq_stochemu._support.atomic import atomic_path
from uq_stochemu._support.markup import escaped, isolated
from uq_stochemu.plots.validation import collapse_figure, output_figure
from uq_stochemu.validation import summary
from uq_stochemu.validation.baselines import EMULATOR
from uq_stochemu.validation.findings import Finding
from uq_stochemu.validation.results import Validation, gravest_first, method

MOST_FIGURES = 24
_SUFFIXES = (".html", ".htm")
_DPI, _PIXELS_PER_INCH = 150, 100
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2329; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.25rem; margin-top: 2.5rem; border-bottom: 1px solid #d5dade; }
.trust { --ink: #11613f; --paper: #e3f4ec; } .caution { --ink: #794d00; --paper: #fdf1d6; }
.distrust { --ink: #9c2113; --paper: #fce6e2; }
#verdict { font-size: 1.2rem; font-weight: 600; padding: .8rem 1rem; color: var(--ink);
           background: var(--paper); border-left: .4rem solid var(--ink); }
.mark { flex: none; display: inline-block; width: 4.5rem; text-align: center; font-size: .85rem;
        font-weight: 600; border-radius: .25rem; color: var(--ink); background: var(--paper); }
ul { list-style: none; padding: 0; } li { display: flex; gap: .7rem; align-items: baseline; margin: .3rem 0; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .8rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #e4e8eb; }
tr > :first-child { text-align: left; padding-left: 0; min-width: 8rem; white-space: normal; }
thead th { border-bottom: 2px solid #aab3ba; } tbody th { font-weight: 400; } .own > * { font-weight: 600; }
img { max-width: 100%; height: auto; } dt { font-weight: 600; } dd { margin: 0 0 .5rem; }
footer { margin-top: 2rem; color: #59636c; font-size: .85rem; }
@media print { img, table, li { break-inside: avoid; } h2 { break-after: avoid; } }
"""
_GLOSSARY = {
    "Log score": "The mean negative log density of the held-out runs. It rewards predictions that are both "
    "sharp and honest. Only differences matter: 0.05 is small and 0.3 is large.",
    "CRPS, RMSE": "The errors of the whole distribution and of the median, in the units of the scores.",
    "90% coverage, outside 99%": "The shares of runs inside the 90% and outside the 99% interval.",
    "Below 1%, above 99%": "The shares of runs beyond those two predicted quantiles; each should be 0.01.",
    "Calibration": "The gap between predicted probabilities and observed shares; 0 is perfect.",
    "Residuals": "Each run's place in its predicted law, as a normal score. Whatever that law's shape, they "
    "should be standard normal. A p-value below 0.01 says that a departure is more than chance.",
    "KL, cc": "Where there is a reference: the mean Kullback-Leibler divergence from it (0 is perfect) and "
    "the correlation with it (1 is perfect).",
    "Baselines": "Least squares on the logarithms of the positive columns (log-linear) and on the inputs as "
    "they are (linear), and a Gaussian process with one scatter for all inputs (constant-noise).",
}


def check_report_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ValueError(f"Cannot write the report as {path}: end the name in .html.")


def write_report(validation: Validation, path: str | os.PathLike[str], title: str = "Validation") -> None:
    """Write the verdict, findings, scores and figures. Of over 24 outputs, the worst 24 get figures."""
    if not isinstance(validation, Validation):
        raise TypeError(
            f"write_report takes the result of validate first; got a {type(validation).__name__}."
        )
    check_report_name(path)
    with atomic_path(path) as scratch:
        scratch.write_text(_page(validation, title), encoding="utf-8")


def _page(validation: Validation, title: str) -> str:
    outputs = validation.outputs
    drawn = gravest_first(validation)[:MOST_FIGURES]
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escaped(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{isolated(title)}</h1>",
        f'<p id="verdict" class="{validation.verdict}">{summary.HEADLINES[validation.verdict]}</p>',
        f"<p><code>{escaped(validation.emulator)}</code><br>",
        f"Inputs: {', '.join(map(isolated, validation.input_names))}<br>{method(validation)}</p>",
        _findings(validation.findings),
    ]
    if len(outputs) > 1:
        parts.append(_overview(validation))
    for position, (name, output) in enumerate(outputs.items()):
        parts += [f'<h2 id="output-{position}">{isolated(name)}</h2>', _findings(output.findings)]
        parts += map(_table, summary.output_tables(output.scores, output.reference))
        if name in drawn:
            parts.append(_image(output_figure(validation, name), f"Held-out runs and residuals of {name}"))
        else:
            parts.append(f"<p>Only {MOST_FIGURES} outputs get figures; plot_validation draws this one's.</p>")
    if validation.collapse is not None:
        parts.append("<h2>Collapse</h2>")
        if (intensity := validation.collapse.intensity) is not None:
            parts.append(
                f"<p>Each group stands up to some level of {isolated(intensity)} and collapses beyond it, "
                "as in an incremental analysis. The scores are of those capacities.</p>"
            )
        parts.append(_table(summary.collapse_table(validation.collapse)))
        parts.append(_image(collapse_figure(validation), "Predicted against observed collapses"))
    parts += ["<h2>Reading the scores</h2>\n<dl>"]
    parts += [f"<dt>{term}</dt><dd>{meaning}</dd>" for term, meaning in _GLOSSARY.items()]
    parts.append(f"</dl>\n<footer>Written by uq-stochemu {__version__}.</footer>\n</body>\n</html>\n")
    return "\n".join(parts)


def _mark(verdict: str) -> str:
    return f'<span class="mark {verdict}">{summary.MARKS[verdict]}</span>'


def _findings(findings: list[Finding]) -> str:
    items = "".join(f"<li>{_mark(each.verdict)}<span>{escaped(each.text)}</span></li>\n" for each in findings)
    return f"<ul>\n{items}</ul>" if items else ""


def _table(table: summary.Table) -> str:
    return _table_of_markup([[escaped(cell) for cell in row] for row in table], own=EMULATOR)


def _table_of_markup(table: summary.Table, own: str | None = None) -> str:
    head = "".join(f'<th scope="col">{cell}</th>' for cell in table[0])
    body = "".join(
        ('<tr class="own">' if first == own else "<tr>")
        + f'<th scope="row">{first}</th>{"".join(f"<td>{cell}</td>" for cell in rest)}</tr>\n'
        for first, *rest in table[1:]
    )
    return (
        f'<div class="table"><table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody></table></div>'
    )


def _overview(validation: Validation) -> str:
    table = [["output", "verdict", "log score", "best baseline's", "90% coverage"]]
    for position, (name, output) in enumerate(validation.outputs.items()):
        own = output.scores[EMULATOR]
        best = min(scores.log_score for model, scores in output.scores.items() if model != EMULATOR)
        numbers = [summary.cell(value, ".3f") for value in (own.log_score, best, own.coverage)]
        table.append([f'<a href="#output-{position}">{isolated(name)}</a>', _mark(output.verdict), *numbers])
    return _table_of_markup(table)


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DPI, facecolor="white")
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return f'<img alt="{escaped(description)}" width="{width}" src="{source}">'
