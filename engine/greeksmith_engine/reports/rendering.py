"""A result as plain text or as HTML. Users' text is shown, and never obeyed."""

import html
from collections.abc import Iterable, Iterator
from typing import Any

from greeksmith_engine.reports.summary import SHORT, Table, notes, tables


def printable(text: str) -> str:
    """Return text with its control characters spelt out, so that no terminal acts on them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def as_text(result: Any, most: int | None = SHORT) -> str:
    """Return a result's tables and notes, with at most `most` rows in each table."""
    blocks = ["\n".join(_lines(table)) for table in tables(result, most)]
    return "\n\n".join([*blocks, "\n".join(map(printable, notes(result, most)))])


def _lines(table: Table) -> Iterator[str]:
    header, *rows = ([printable(cell) for cell in row] for row in (table.header, *table.rows))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    aligns = [str.rjust if numeric else str.ljust for numeric in table.numeric]
    for row in (header, ["-" * width for width in widths], *rows):
        cells = zip(aligns, row, widths, strict=True)
        yield "  ".join(align(cell, width) for align, cell, width in cells).rstrip()
    if table.left_out:
        yield table.left_out


def as_html(result: Any, most: int | None = SHORT) -> str:
    """Return the same tables and notes as an HTML element."""
    parts = []
    for table in tables(result, most):
        body = "".join(_row("td", row, table) for row in table.rows)
        head = _row("th", table.header, table)
        parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        parts += [f"<p>{table.left_out}</p>"] if table.left_out else []
    parts.append(f"<p>{'<br>'.join(map(_escaped, notes(result, most)))}</p>")
    # These classes keep a notebook from reading text between dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _row(tag: str, cells: Iterable[str], table: Table) -> str:
    sides = ("right" if numeric else "left" for numeric in table.numeric)
    inner = "".join(
        f'<{tag} style="text-align:{side}">{_escaped(cell)}</{tag}>'
        for cell, side in zip(cells, sides, strict=True)
    )
    return f"<tr>{inner}</tr>"


def _escaped(text: str) -> str:
    return html.escape(printable(text))
