"""Print, as pip's constraints, the lowest version that pyproject.toml allows of each dependency."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
for requirement in [*project["dependencies"], *(need for needs in extras for need in needs)]:
    bound = re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)(?:,<[\d.]+)?", requirement)
    if bound is None:
        raise SystemExit(f"expected NAME>=VERSION, not {requirement!r}")
    print(f"{bound[1]}=={bound[2]}")
