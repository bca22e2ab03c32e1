"""Print the newest Python that is on the PATH, or that pyenv holds, or else this one."""

import os
import re
import subprocess
import sys
from pathlib import Path

pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
named = {
    (3, int(name[1]), str(path))
    for folder in folders
    for path in folder.glob("python3.*")
    if (name := re.fullmatch(r"python3\.(\d+)", path.name))
}
# A shim of pyenv may not run, and a pre-release has no wheels.
is_usable = "import ensurepip, sys; assert sys.version_info.releaselevel == 'final'"
usable = (
    path
    for *version, path in sorted(named, reverse=True)
    if tuple(version) > sys.version_info[:2]
    and subprocess.run([path, "-c", is_usable], capture_output=True).returncode == 0
)
print(next(usable, sys.executable))
