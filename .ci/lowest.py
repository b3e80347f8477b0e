"""Print pip constraints that hold hadframe's own dependencies at their lowest declared versions."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["plot"], *extras["dask"], *extras["polars"]]:
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))

# Not our own dependencies, but their later releases do not work with the versions above.
print("pyarrow==17.0.0\npyparsing<3.3")
