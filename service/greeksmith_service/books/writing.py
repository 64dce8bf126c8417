"""The results of a batch as CSV."""

import csv
import io
from typing import Any

_PARTS = {"value": "", "std_error": "_std_error", "ci_low": "_ci_low", "ci_high": "_ci_high"}


def as_text(cell: str) -> str:
    """Return the cell, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return (
        f"'{cell}"
        if cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r")
        else cell
    )


def write_csv(result: dict[str, Any]) -> str:
    """Return CSV with a row per trade: its id, figures, intervals, user columns and bounds."""
    entries = result["results"]
    keys = dict.fromkeys(["price", *(key for entry in entries for key in entry.get("greeks", ()))])
    user_columns = dict.fromkeys(title for entry in entries for title in entry.get("columns", ()))
    header = [
        "id",
        *(key + suffix for key in keys for suffix in _PARTS.values()),
        "bias",
        "warnings",
        "problem",
    ]
    bounded = [
        key
        for key in keys
        if any("bias_bound" in _figures(entry).get(key, ()) for entry in entries)
    ]
    later = [f"{key}_bias_bound" for key in bounded]
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(
        header
        + [
            as_text(f"{title} (yours)" if title in header + later else title)
            for title in user_columns
        ]
        + later
    )
    for entry in entries:
        figures = _figures(entry)
        biases = dict.fromkeys(
            name for figure in figures.values() for name in figure.get("bias", ())
        )
        writer.writerow(
            [
                as_text(entry.get("id", "")),
                *(figures.get(key, {}).get(part, "") for key in keys for part in _PARTS),
                " ".join(biases),
                " ".join(
                    warning["code"] for warning in entry.get("warnings", []) + result["warnings"]
                ),
                as_text(entry.get("problem", {}).get("detail", "")),
                *(as_text(entry.get("columns", {}).get(title, "")) for title in user_columns),
                *(figures.get(key, {}).get("bias_bound", "") for key in bounded),
            ]
        )
    return out.getvalue()


def _figures(entry: dict[str, Any]) -> dict[str, Any]:
    return {"price": entry.get("price", {}), **entry.get("greeks", {})}
