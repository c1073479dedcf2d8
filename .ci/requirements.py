"""Prints the requirements of some extras, so that they can be installed without building the package again.

With --lowest, it prints those of the package too, each at the lowest version that it allows.
"""

import sys
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = [name for name in sys.argv[1:] if name != "--lowest"]
lines = [line for name in extras for line in project["optional-dependencies"][name]]
if "--lowest" in sys.argv:
    lines = [line.replace(">=", "==") for line in project["dependencies"] + lines]
print(*(line for line in lines if not line.startswith(project["name"])), sep="\n")
