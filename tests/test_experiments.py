"""Every experiment and analysis runs in quick mode, and the gallery shows what they make."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
GALLERY = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")

# One process for a folder's scripts, since importing and loading kernels is most of their time.
RUN_ALL = """
import pathlib, runpy, sys
folder = pathlib.Path(sys.argv.pop(1))
sys.path.insert(0, str(folder))
if folder.name == "analysis":
    sys.modules["evosim.stochastic"] = sys.modules["evosim.deterministic"] = None
for script in sorted(folder.glob("[a-z]*.py")):
    runpy.run_path(str(script), run_name="__main__")
"""


def scripts(folder):
    return sorted((ROOT / folder).glob("[a-z]*.py"))


def test_the_gallery_names_every_experiment():
    assert [path.stem for path in scripts("experiments") if f"`{path.stem}`" not in GALLERY] == []


@pytest.mark.slow
def test_every_script_runs_in_quick_mode_and_the_analyses_simulate_nothing(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    for folder in ("experiments", "analysis"):
        command = [sys.executable, "-c", RUN_ALL, ROOT / folder, "--quick"]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    figures = tmp_path / "results" / "quick" / "figures"
    shown = set(re.findall(r"images/gallery/(\w+\.png)", GALLERY))
    assert {path.name for path in figures.glob("*.png")} == shown
    claims = pd.read_csv(figures / "claims.csv")["claim"]
    assert [claim for claim in claims if f"| {claim} |" not in GALLERY] == []
    alone = [sys.executable, ROOT / "analysis" / "plot_establishment.py", "--quick"]
    subprocess.run(alone, cwd=tmp_path, env=environment, check=True)
