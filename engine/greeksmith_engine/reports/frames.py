"""A result as a data frame. Neither library is imported until it is asked for."""

import importlib
import importlib.util
from typing import Any

from greeksmith_engine.reports.rows import INDEXES, NUMBERS, columns

_LIBRARIES = ("pandas", "polars")


def frame(result: Any, library: str | None) -> Any:
    """Return a row per figure, in a frame of `library`: by default, the first that is installed."""
    if library is None:
        library = next(filter(importlib.util.find_spec, _LIBRARIES), None)
        if library is None:
            raise ImportError("to_frame() needs pandas or Polars: pip install pandas")
    if library not in _LIBRARIES:
        raise ValueError(f"The library must be 'pandas' or 'polars', not {library!r}.")
    module, table = importlib.import_module(library), columns(result)
    floats = [name for name in NUMBERS if name in table]
    if library == "polars":
        return module.DataFrame(table, schema_overrides=dict.fromkeys(floats, module.Float64))
    # Without these, a column that has an empty cell would turn into floats or objects.
    counts = [name for name in INDEXES.values() if _are_counts(table.get(name, ()))]
    kinds = dict.fromkeys(floats, "float64") | dict.fromkeys(counts, "Int64")
    return module.DataFrame(table).astype(kinds)


def _are_counts(cells: Any) -> bool:
    return any(isinstance(cell, int) for cell in cells)
