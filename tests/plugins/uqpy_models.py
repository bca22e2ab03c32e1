"""UQpy's own `PythonModel` around a function, without a script on disk."""

import sys
from types import ModuleType

from UQpy.run_model.model_execution.PythonModel import PythonModel
from UQpy.run_model.RunModel import RunModel


def python_model(function, names=None):
    module = sys.modules["simulator_in_memory"] = ModuleType("simulator_in_memory")
    module.simulate = function
    try:
        return RunModel(model=PythonModel("simulator_in_memory.py", "simulate", var_names=names or []))
    finally:
        del sys.modules["simulator_in_memory"]
