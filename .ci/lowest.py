"""Print each dependency, those of the extras too, pinned at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for_users = [extras[name] for name in extras.keys() - {"test", "dev", "benchmark"}]
for requirement in sorted(one for group in [project["dependencies"], *for_users] for one in group):
    name, bound = re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()
    print(f"{name}=={bound}")
