"""Print the lowest version of each dependency that pyproject.toml allows, for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["all"]):
    name, floor = re.fullmatch(r"(.+?)>=([\d.]+)(?:,.*)?", requirement).groups()
    print(f"{name}=={floor}")
