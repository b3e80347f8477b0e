"""Print pip constraints that hold hadframe's own dependencies at their lowest declared versions."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
optional = [*extras["plot"], *extras["dask"], *extras["polars"]]
optional += [one for one in extras["examples"] if one.startswith("maketables")]
for requirement in [*project["dependencies"], *optional]:
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))

# Not our own dependencies, but their later releases do not work with the versions above.
print("pyarrow==17.0.0\npyparsing<3.3")
