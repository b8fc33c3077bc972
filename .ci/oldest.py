"""Print each library that users can need, held to the oldest release that is allowed."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = [own for name in extras.keys() - {"test", "benchmark"} for own in extras[name]]
for requirement in sorted(project["dependencies"] + for_users):
    name, version, marker = re.match(r"([\w.-]+)>=([\d.]+)[^;]*(.*)", requirement).groups()
    print(f"{name}=={version}{'.0' * ('.' not in version)}.*{marker}")
