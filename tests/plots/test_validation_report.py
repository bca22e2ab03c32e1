import base64
import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import uq_stochemu as se
from uq_stochemu.plots import report
from uq_stochemu.plots.report import write_report
from uq_stochemu.plots.validation import plot_validation

pytestmark = pytest.mark.filterwarnings("error")
INPUTS = ["<b>Sa</b> & co", "</p><!--"]
OUTPUTS = ['drift "1" <i>$\\frac$', "<script>document.title='層間'</script>"]


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def assert_names_are_text(self):
        assert set(INPUTS + OUTPUTS) <= set(self.texts)
        assert not {"b", "i", "script"} & {tag for tag, _ in self.tags}


@pytest.fixture(scope="module")
def validation():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((90, 2)), columns=INPUTS)
    y = pd.DataFrame(np.exp(2 * X.to_numpy() + rng.normal(0, 0.2, (90, 2))), columns=OUTPUTS)
    reference = X[:9], 2 * X[:9].to_numpy(), np.full((9, 2), 0.2)
    collapsed = rng.random(90) < 0.4 * X.iloc[:, 0]
    return se.validate(
        se.GaussianProcess(log_output=True), X, y, None, collapsed, folds=3, reference=reference
    )


@pytest.fixture(scope="module")
def path(validation, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(validation, path, title="</title>\udcff\x1b")
    return path


def test_the_report_is_self_contained_and_holds_the_results(validation, path):
    page = Page(path.read_text(encoding="utf-8"))
    page.assert_names_are_text()
    assert "</title>\\udcff\\x1b" in page.texts
    assert ("p", {"id": "verdict", "class": validation.verdict}) in page.tags
    for output in validation.outputs.values():
        assert {finding.text for finding in output.findings} <= set(page.texts)
        assert {f"{scores.log_score:.3f}" for scores in output.scores.values()} <= set(page.texts)
    assert all(attributes.get("href", "#")[0] == "#" for _, attributes in page.tags)
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert [base64.b64decode(each.removeprefix("data:image/png;base64,"))[1:4] for each in sources] == [
        b"PNG"
    ] * 3


def test_a_real_browser_keeps_the_names_as_text(path, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs Chromium")
    switches = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    switches += ["disable-component-update", "disable-sync", f"user-data-dir={tmp_path}", "dump-dom"]
    switches += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{switch}" for switch in switches), path.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
    Page(shown.stdout).assert_names_are_text()


def test_figures_are_limited_with_notice(validation, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_FIGURES", 0)
    write_report(validation, tmp_path / "short.html")
    assert (tmp_path / "short.html").read_text(encoding="utf-8").count("outputs get figures") == 2


def test_the_plot_shows_every_held_out_run(validation):
    figure, output = plot_validation(validation, 1), validation.outputs[OUTPUTS[1]]
    panels = {ax.get_title(): ax for ax in figure.axes}
    assert len(panels) == 7
    drawn = np.vstack([points.get_offsets() for points in panels["Held-out runs"].collections])
    assert_allclose(np.sort(drawn, axis=0), np.sort(np.exp([output.mean, output.observed]).T, axis=0))


def test_bad_arguments(validation, tmp_path):
    with pytest.raises(ValueError, match="output must be one of"):
        plot_validation(validation, "other")
    with pytest.raises(ValueError, match=r"end the name in \.html"):
        write_report(validation, tmp_path / "report.pdf")
    with pytest.raises(TypeError, match="result of validate"):
        write_report("report.html", validation)
