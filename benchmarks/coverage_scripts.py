"""The gallery's term sheets, for `benchmarks.coverage`.

The truth is the same script on 2²¹ other paths, whose default widths are narrower.
"""

import json
from pathlib import Path

from benchmarks.coverage_cases import Case

GALLERY = {
    file.stem.replace("_", " "): json.loads(file.read_text())
    for file in sorted((Path(__file__).parents[1] / "examples" / "gallery").glob("*.json"))
}
CASES = {
    f"script: {name}": Case(
        request | {"method": {"paths": 8192}},
        reference={"paths": 2**21, "seed": 0},
        extreme=True,
        most_seeds=200,
    )
    for name, request in GALLERY.items()
}
