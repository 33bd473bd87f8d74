"""Print each dependency pinned at the lower bound that pyproject.toml declares."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    name, _, bound = requirement.partition(">=")
    if not bound:
        raise SystemExit(f"pyproject.toml: {requirement} has no lower bound. Give it one with >=.")
    print(f"{name}=={bound}")
