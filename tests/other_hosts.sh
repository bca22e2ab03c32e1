#!/usr/bin/env bash
# Repeat the plugin tests on UQpy 4.2.1 (which pins NumPy 1.26) and OpenTURNS 1.27, in a new environment.
#
#   bash tests/other_hosts.sh [pytest arguments]
#
# PYTHON  the interpreter, 3.11 or 3.12 (default: python3)
# TORCH   the requirement for PyTorch, which UQpy 4.2.1 imports (default: UQpy's own pin, several GB on
#         Linux); name a CPU build to download less
# VENV    a folder in which to keep the environment (default: a temporary one, removed afterwards)
set -euo pipefail
cd "$(dirname "$0")/.."

if [[ -z "${VENV:-}" ]]; then
    VENV=$(mktemp -d)
    trap 'rm -rf "$VENV"' EXIT
fi
"${PYTHON:-python3}" -m venv "$VENV"
install() { "$VENV/bin/python" -m pip install --quiet --no-compile "$@"; }

# UQpy pins torch, so its requirements are installed apart from it, with that pin open to replacement.
install --no-deps "UQpy==4.2.1"
"$VENV/bin/python" - > "$VENV/uqpy-requirements.txt" <<'PYTHON'
import os, re
from importlib.metadata import requires

for line in requires("UQpy"):
    print(os.environ.get("TORCH") or line if re.match(r"torch(?![\w-])", line) else line)
PYTHON
# The test extra would bring UQpy 4.1.6.
install --editable ".[openturns]" "openturns==1.27.*" "setuptools<81" pytest pytest-xdist hypothesis \
    -r "$VENV/uqpy-requirements.txt"
"$VENV/bin/python" -m pip list 2>/dev/null | grep -iE '^(uqpy|openturns|numpy|scipy|torch) '
"$VENV/bin/python" -m pytest tests/plugins tests/risk/test_uqpy_laws.py tests/risk/test_openturns_laws.py "$@"
