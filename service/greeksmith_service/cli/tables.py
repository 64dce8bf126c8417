"""Results as tables for a terminal."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text


def rounded(value: float, std_error: float) -> str:
    """Return a figure as text, to the second digit of its error, or to ten digits if exact."""
    if not std_error or not value:
        return f"{value:.10g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(std_error)) + 2
    return f"{value:#.{min(max(digits, 1), 12)}g}".replace(".e", "e").rstrip(".")


def print_price(result: dict[str, Any], console: Console) -> None:
    """Print one trade's figures, how they were computed, and any warnings."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in ("figure", "value", "std error", "interval", "estimator", "bias"):
        numeric = name in ("value", "std error")
        table.add_column(name, justify="right" if numeric else "left", overflow="fold")
    for key, estimate in {"price": result["price"], **result["greeks"]}.items():
        error, bound = estimate["std_error"], estimate.get("bias_bound")
        whole_error = error + (bound or 0.0)
        bias = ", ".join(estimate["bias"]) + ("" if bound is None else f" ≤ {bound:.2g}")
        ends = " to ".join(rounded(estimate[end], whole_error) for end in ("ci_low", "ci_high"))
        cells = [
            key,
            rounded(estimate["value"], whole_error),
            f"{error:.2g}",
            ends * bool(whole_error),
        ]
        table.add_row(*map(Text, [*cells, estimate["estimator"], bias]))
    console.print(table)
    method, run = result["method"], result["run"]
    paths = f", {run['paths']:,} {method['sampler']} paths" if run["paths"] else ""
    console.print(Text(f"{method['type']}{paths}, {run['seconds']:.3g} s"))
    print_warnings(result, console)


def print_book(result: dict[str, Any], console: Console) -> None:
    """Print a row for each priced trade, then the problems and warnings."""
    entries = result["results"]
    keys = list(
        dict.fromkeys(["price", *(key for entry in entries for key in entry.get("greeks", ()))])
    )
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in ("id", "price", "std error", *keys[1:]):
        table.add_column(Text(name), justify="left" if name == "id" else "right", overflow="fold")
    for entry in (entry for entry in entries if "price" in entry):
        figures = {"price": entry["price"], **entry["greeks"]}
        price, *greeks = (_cell(figures.get(key)) for key in keys)
        name, error = entry.get("id", f"line {entry['line']}"), f"{entry['price']['std_error']:.2g}"
        table.add_row(*map(Text, [name, price, error, *greeks]))
    console.print(table)
    for entry in entries:
        if "problem" in entry:
            console.print(Text(entry["problem"]["detail"], style="red"))
        for warning in entry.get("warnings", ()):
            console.print(Text(f"line {entry['line']}: {warning['message']}", style="yellow"))
    print_warnings(result, console)


def print_surface(result: dict[str, Any], console: Console) -> None:
    """Print a row for each expiry of a chain, what was dropped, and any warnings."""
    formats = {
        "time": ".4f",
        "forward": ".6g",
        "discount": ".5f",
        "atm_volatility": ".2%",
        "quotes": ",",
        "rmse": ".2%",
        "inside_spread": ".0%",
    }
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in formats:
        table.add_column(name.replace("_", " "), justify="right", overflow="fold")
    for row in result["expiries"]:
        table.add_row(
            *(format(row[key], how) if key in row else "" for key, how in formats.items())
        )
    console.print(table)
    dropped = ", ".join(f"{count:,} {why}" for why, count in result["dropped"].items() if count)
    console.print(Text(f"spot {result['model']['spot']:.8g}; dropped: {dropped or 'nothing'}"))
    print_warnings(result, console)


def _cell(estimate: dict[str, Any] | None) -> str:
    if estimate is None:
        return ""
    return rounded(estimate["value"], max(estimate["std_error"], 1e-5 * abs(estimate["value"])))


@contextlib.contextmanager
def progress_bar(console: Console) -> Iterator[Callable[[float], None]]:
    """Yield a function that sets the fraction done, from 0 to 1.

    The bar shows on a terminal only, pulses until the first call, and is removed at the end.
    """
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("pricing", total=None)
        yield lambda done: bar.update(task, total=1.0, completed=done)


def print_warnings(result: dict[str, Any], console: Console) -> None:
    """Print a result's warnings."""
    for warning in result["warnings"]:
        console.print(Text(f"warning ({warning['code']}): {warning['message']}", style="yellow"))
