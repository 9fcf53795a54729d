"""The examples in the README and docs/ run, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import evosim

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.mark.slow
@each_page
def test_examples_run(page, tmp_path):
    """A page's blocks share a folder and a Python session. `# name.toml` heads a file."""
    python = []
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.S | re.M):
        if language == "toml":
            path = tmp_path / re.match(r"# (\S+\.toml)", code).group(1)
            path.write_text(code)
            evosim.load(path)
        elif language == "python":
            python.append(code)
        elif language == "sh":
            for command in re.findall(r"^evosim (.*)", code.replace("\\\n", ""), re.M):
                line = f"{shlex.quote(sys.executable)} -m evosim {command}"
                subprocess.run(line, shell=True, cwd=tmp_path, check=True)
    subprocess.run([sys.executable, "-c", "\n".join(python)], cwd=tmp_path, check=True)


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
