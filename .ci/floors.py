"""Print pip constraints that pin every requirement of pyproject.toml to its floor."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [line for lines in project["optional-dependencies"].values() for line in lines]
for line in project["dependencies"] + extras:
    if floor := re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", line):
        print(f"{floor[1]}=={floor[2]}")
    elif line in project["dependencies"]:
        raise SystemExit(f"{line!r} has no floor. Give it one, as in {line}>=1.0.")
