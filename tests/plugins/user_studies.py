"""Studies as users make them."""

from pathlib import Path

import openturns as ot

from tests.plugins.openturns_methods import open_study

ROWS = [[1.5, -2.0], [1 / 3, 4e-300], [2.5e11, 0.1]]


def sample():
    rows = ot.Sample(ROWS)
    rows.setDescription(["load <kN>", "σ"])
    return rows


def distribution():
    spans = ot.Histogram([1.0, 1.5, 3.0, 4.0], [0.2, 0.5, 0.15])
    copula = ot.NormalCopula(ot.CorrelationMatrix([[1.0, 0.4], [0.4, 1.0]]))
    joint = ot.JointDistribution([ot.LogNormal(0.2, 0.3), spans], copula)
    joint.setDescription(["load", "span"])
    return joint


def save(path, hdf5=False, **objects):
    study = open_study(path, hdf5)
    for label, item in (objects or {"runs": sample(), "law": distribution()}).items():
        study.add(label, item)
    study.save()
    return Path(path)


class Telltale(ot.PythonDistribution):
    """A uniform law that notes in a file when it is unpickled."""

    def __init__(self, note):
        super().__init__(1)
        self.note = str(note)

    def __setstate__(self, state):
        vars(self).update(state)
        Path(self.note).touch()

    def getRange(self):
        return ot.Interval(0.0, 1.0)

    def computeCDF(self, x):
        return min(max(x[0], 0.0), 1.0)


def save_with_python(path, hdf5=False):
    """Returns the file that appears once the study's Python has been loaded."""
    note = Path(path).with_name("unpickled")
    save(path, hdf5, runs=sample(), law=distribution(), own=ot.Distribution(Telltale(note)))
    note.unlink(missing_ok=True)  # OpenTURNS copies the object as it adds it
    return note
