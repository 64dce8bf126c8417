"""`python -m benchmarks [NAME ...]` prints the rows of docs/benchmarks.md."""

import importlib
import sys

NAMES = (
    "kernel",
    "precision",
    "auto",
    "models",
    "grids",
    "smiles",
    "scripts",
    "notes",
    "calibration",
    "books",
    "tables",
    "risk",
    "load",
    "workers",
    "limits",
    "cluster",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"No benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}.")
print("| what | measured | target | ours, theirs |\n| --- | --- | --- | --- |")
for name in sys.argv[1:] or NAMES:
    for finding in importlib.import_module(f"benchmarks.{name}").run():
        print(finding.row(), flush=True)
