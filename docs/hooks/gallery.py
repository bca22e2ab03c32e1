"""MkDocs hooks that put the examples' own pictures, output and code into the manual.

docs/images/ holds copies of the pictures, for those who read the pages in the repository.
"""

import logging
import re
import subprocess
import sys

import runner
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

_LINK = re.compile(r"^\[\w+\.py\]\(examples/(\w+)\.py\)$", re.MULTILINE)


def on_files(files, config):
    names = []
    for name in runner.SOURCES:
        if host := runner.missing_host(name):
            logging.getLogger("mkdocs.hooks").info("%s is not run: %s is not installed.", name, host)
        else:
            names.append(name)
    stale = [name for name in names if runner.kept(name) is None]
    if stale and subprocess.run([sys.executable, runner.__file__, *stale]).returncode:
        raise PluginError("An example failed; its traceback is above.")
    for name in names:
        for picture in runner.pictures(name):
            if copy := files.get_file_from_path(f"images/{picture.name}"):
                files.remove(copy)
            files.append(File.generated(config, f"images/{picture.name}", abs_src_path=str(picture)))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "tutorial.md":
        return runner.with_output(markdown, runner.kept("tutorial"))
    if page.file.src_uri == "gallery.md":
        return _LINK.sub(_output_and_code, markdown)
    return markdown


def _output_and_code(link):
    (code,), printed = runner.blocks(link[1]), runner.kept(link[1])
    output = f"```text\n{printed[0]}```\n\n" if printed else ""
    return (
        f'{output}<details markdown="1"><summary>{link[1]}.py</summary>\n\n'
        f"```python\n{code}```\n\nDownload {link[0]}\n\n</details>"
    )
