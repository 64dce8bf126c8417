"""Results as tables for a terminal."""

import math
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def rounded(value: float, std_error: float) -> str:
    """To the second digit of the error; an exact figure to ten digits."""
    if not std_error or not value:
        return f"{value:.10g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(std_error)) + 2
    return f"{value:#.{min(max(digits, 1), 12)}g}".replace(".e", "e").rstrip(".")


def print_price(result: dict[str, Any], console: Console) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in ("figure", "value", "std error", "interval", "estimator", "bias"):
        numeric = name in ("value", "std error")
        table.add_column(name, justify="right" if numeric else "left", overflow="fold")
    for key, one in {"price": result["price"], **result["greeks"]}.items():
        error = one["std_error"]
        ends = " to ".join(rounded(one[end], error) for end in ("ci_low", "ci_high"))
        cells = [key, rounded(one["value"], error), f"{error:.2g}", ends if error else ""]
        table.add_row(*map(Text, [*cells, one["estimator"], ", ".join(one["bias"])]))
    console.print(table)
    method, run = result["method"], result["run"]
    paths = f", {run['paths']:,} {method['sampler']} paths" if run["paths"] else ""
    console.print(Text(f"{method['type']}{paths}, {run['seconds']:.3g} s"))
    print_warnings(result, console)


def print_warnings(result: dict[str, Any], console: Console) -> None:
    for warning in result["warnings"]:
        console.print(Text(f"warning ({warning['code']}): {warning['message']}", style="yellow"))
