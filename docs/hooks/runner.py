"""Runs the gallery's scripts and the tutorial, and keeps what they print and draw.

    python docs/hooks/runner.py [NAME ...]            run them into build/examples/
    python docs/hooks/runner.py --update [NAME ...]   also refresh docs/images/ and the tutorial's output

The tests always run them. The manual reuses those results until an example or the package changes.
"""

import argparse
import contextlib
import hashlib
import io
import json
import re
import shutil
import sys
import tempfile
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
RESULTS = DOCS.parent / "build" / "examples"
TUTORIAL = DOCS / "tutorial.md"
SOURCES = {"tutorial": TUTORIAL} | {path.stem: path for path in sorted((DOCS / "examples").glob("*.py"))}
# A block of Python, and the block after it that shows what it prints.
_BLOCK = re.compile(r"(```python\n(.*?)```\n)(?:\n```text\n.*?```\n)?", re.DOTALL)


def blocks(name):
    text = SOURCES[name].read_text("utf-8")
    return [match[2] for match in _BLOCK.finditer(text)] if name == "tutorial" else [text]


def missing_host(name):
    """A host or solver that the example needs and that is not installed, if any."""
    code = "".join(blocks(name))
    hosts = re.findall(r"^(?:import|from) (UQpy|openturns)\b", code, re.MULTILINE)
    hosts += ["openseespy"] * ("ConcreteFrame" in code)
    return next((host for host in hosts if not find_spec(host)), None)


def _package_digest():
    digest = hashlib.sha256(" ".join(map(metadata.version, ("numpy", "scipy", "matplotlib"))).encode())
    for package in ("uq_stochemu", "uq_stochemu_uqpy", "uq_stochemu_openturns"):
        for path in sorted(Path(find_spec(package).origin).parent.rglob("*")):
            if path.suffix in (".py", ".csv", ".toml"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def _key(name):
    return hashlib.sha256((_package_digest() + "".join(blocks(name))).encode()).hexdigest()


def run(name, results=RESULTS):
    """Run an example in an empty folder; keep its pictures. Returns what it printed, and its variables."""
    from uq_stochemu.cli.main import main

    printed, variables = [], {"__name__": "__main__"}
    shutil.rmtree(results / name, ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), _as_a_script(name, folder):
        if name == "tutorial":
            main(["demo", "--tutorial"])
        for block in blocks(name):
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(block, SOURCES[name].name, "exec"), variables)
            printed.append(stream.getvalue())
        (results / name).mkdir(parents=True)
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, results / name)
    (results / name / "result.json").write_text(json.dumps({"key": _key(name), "printed": printed}))
    return printed, variables


@contextlib.contextmanager
def _as_a_script(name, folder):
    before = sys.argv, sys.path
    sys.argv, sys.path = [SOURCES[name].name], [folder, *sys.path]
    try:
        yield
    finally:
        sys.argv, sys.path = before


def kept(name, results=RESULTS):
    """What each block printed when it last ran, or None if the example or the package has changed since."""
    path = results / name / "result.json"
    result = json.loads(path.read_text()) if path.exists() else {}
    return result["printed"] if result.get("key") == _key(name) else None


def pictures(name):
    return sorted((RESULTS / name).glob("*.png"))


def with_output(page, printed):
    """The tutorial, with each block of Python followed by what it printed."""
    texts = iter(f"\n```text\n{text}```\n" if text else "" for text in printed)
    return _BLOCK.sub(lambda match: match[1] + next(texts), page)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SOURCES))
    parser.add_argument("--update", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.names) - set(SOURCES):
        parser.error(f"no example is called {unknown.pop()!r}; choose from {', '.join(SOURCES)}")
    for name in options.names or SOURCES:
        printed = kept(name) or run(name)[0]
        if options.update:
            for picture in pictures(name):
                shutil.copy(picture, DOCS / "images")
            if name == "tutorial":
                TUTORIAL.write_text(with_output(TUTORIAL.read_text("utf-8"), printed), "utf-8")
