"""Print pip constraints that hold each dependency in pyproject.toml, and in the extras named, to its lowest version."""

import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent

project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
pinned = dict(re.findall(r"(?m)^([\w-]+)==(\S+)", (ROOT / "constraints.txt").read_text("utf-8")))
extras = [line for extra in sys.argv[1:] for line in project["optional-dependencies"][extra]]
for line in project["dependencies"] + extras:
    if not (floor := re.match(r"([\w-]+)(?:\[.*\])?>=([\w.]+)", line)):
        sys.exit(f"`{line}` in pyproject.toml needs a lowest version, as in `name>=1.2`.")
    name, version = floor.groups()
    # An older torch brings several GB of CUDA packages with it.
    print(f"{name}=={pinned[name] if name == 'torch' else version}")
