"""Runs the examples of the README and the docs, each page in order in an empty folder.

A block whose first line is `# name.ext` is written to that file. Other `python` blocks run in one namespace,
`sh` and `r` blocks run in bash and R, and `toml` blocks are parsed. `console` and `text` are only shown.
"""

import os
import re
import shutil
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "results" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def each_page(marks=lambda page: ()):
    cases = [pytest.param(page, id=str(page.relative_to(ROOT)), marks=marks(page)) for page in PAGES]
    return pytest.mark.parametrize("page", cases)


FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w./-]+\.\w+)\n")
LINK = re.compile(r"""\]\(([^)\s]+)\)|src="([^"]+)\"""")
PROGRAMS = {"sh": ["bash", "-euo", "pipefail", "-c"], "r": ["Rscript", "--vanilla", "-e"]}
SHOWN = ("console", "text", "json", "csv", "math", "mermaid")


@each_page(lambda page: [pytest.mark.outside] * ("```r\n" in page.read_text(encoding="utf-8")))
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    plt.switch_backend("Agg")
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in FENCE.finditer(text):
        language, code = block[2], textwrap.dedent(block[3])
        line = text.count("\n", 0, block.start(3))
        if language in ("console", "text"):
            continue
        if name := FILE_NAME.match(code):
            Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
            # CSV has no comments.
            Path(name[1]).write_text(
                code[name.end() :] if name[1].endswith(".csv") else code, encoding="utf-8"
            )
        elif language == "python":
            # Padded, so that a traceback points at the page's own line.
            exec(compile("\n" * line + code, page, "exec"), namespace)
            plt.close("all")
        elif language in PROGRAMS:
            if not shutil.which(program := PROGRAMS[language][0]):
                pytest.skip(f"the rest of this page needs {program}")
            done = subprocess.run([*PROGRAMS[language], code], capture_output=True, text=True)
            assert done.returncode == 0, f"{page}:{line}\n{code}\n{done.stdout}{done.stderr}"
        elif language == "toml":
            tomllib.loads(code)
        else:
            assert language in SHOWN, f"{page}:{line}: mark this block as python, sh, toml, console or text"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page()
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for link in ("".join(groups) for groups in LINK.findall(prose)):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link
