"""The `greeksmith` command."""

import argparse
import gc
import json
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from greeksmith_engine import VERSION
from greeksmith_service.chains import PARAMETERS


class Failure(Exception):
    """Ends the command with a message and status 1."""

    def __init__(self, message: str, problem: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.problem = problem


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError("must be a number from 0 to 65535")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("greeksmith", description="Monte Carlo prices and Greeks.")
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    serve = commands.add_parser("serve", help="run the server")
    serve.add_argument("--host", default="127.0.0.1", help="address to listen on (%(default)s)")
    serve.add_argument("--port", type=_port, default=8000, help="port to listen on (%(default)s)")
    serve.set_defaults(command=_serve)
    price = commands.add_parser("price", help="price the request or the book in a file")
    price.add_argument(
        "file", metavar="FILE", help="a JSON request or a CSV book; - reads standard input"
    )
    price.add_argument("--url", help="a server to ask, such as http://127.0.0.1:8000")
    price.add_argument("--json", action="store_true", help="print the whole result as JSON")
    price.add_argument(
        "--valuation-date", metavar="DATE", help="for the rows of a book that have none"
    )
    price.set_defaults(command=_price)
    surface = commands.add_parser("surface", help="fit a smile model to the option chain in a file")
    surface.add_argument(
        "file", metavar="FILE", help="a chain's CSV or a JSON request; - reads standard input"
    )
    surface.add_argument("--url", help="a server to ask, such as http://127.0.0.1:8000")
    surface.add_argument("--json", action="store_true", help="print the whole result as JSON")
    surface.add_argument("-o", "--output", metavar="FILE", help="save the whole result as JSON")
    for name, meaning in PARAMETERS.items():
        surface.add_argument(f"--{name.replace('_', '-')}", help=meaning.replace("%", "%%"))
    surface.set_defaults(command=_surface)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    options = _parser().parse_args(arguments)
    # A large book makes a million small objects and no cycles; collecting took half its time.
    gc.set_threshold(100_000, 20, 100)
    try:
        return int(options.command(options))
    except Failure as failure:
        if failure.problem and options.json:
            print(json.dumps(failure.problem, indent=2))
        print(f"greeksmith: {failure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


# The commands import what they need when they run, so that --help and --url answer at once.


def _settings() -> Any:
    from pydantic import ValidationError

    from greeksmith_service.settings import Settings

    try:
        return Settings()
    except ValidationError as failure:
        faults = (f"GREEKSMITH_{str(e['loc'][0]).upper()}: {e['msg']}" for e in failure.errors())
        raise Failure("; ".join(faults)) from None


def _serve(options: argparse.Namespace) -> int:
    from greeksmith_service.http.server import serve

    serve(_settings(), options.host, options.port)
    return 0


def _price(options: argparse.Namespace) -> int:
    from rich.console import Console

    from greeksmith_service.books.sniffing import looks_like_json
    from greeksmith_service.cli import tables

    body = _contents(options.file)
    is_book = not looks_like_json(body)
    if options.valuation_date and not is_book:
        raise Failure(
            "--valuation-date is for CSV books; a JSON request has the field valuation_date"
        )
    path, kind = ("/v1/batch", "text/csv") if is_book else ("/v1/price", "application/json")
    query = {"valuation_date": options.valuation_date} if options.valuation_date else {}
    result = _answer(options.url, path, body, kind, query)
    if options.json:
        print(json.dumps(result, indent=2))
    else:
        show = tables.print_book if is_book else tables.print_price
        show(result, Console(width=None if sys.stdout.isatty() else 200))
    return int(any("problem" in entry for entry in result.get("results", ())))


def _surface(options: argparse.Namespace) -> int:
    from rich.console import Console

    from greeksmith_service.cli import tables

    query = {name: value for name in PARAMETERS if (value := getattr(options, name))}
    result = _answer(options.url, "/v1/surface", _contents(options.file), "text/csv", query)
    if options.output:
        try:
            Path(options.output).write_text(json.dumps(result, indent=2) + "\n", "utf-8")
        except OSError as fault:
            raise Failure(f"cannot write {options.output}: {fault.strerror}") from None
    if options.json:
        print(json.dumps(result, indent=2))
    else:
        tables.print_surface(result, Console(width=None if sys.stdout.isatty() else 200))
    return 0


def _contents(file: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    except OSError as fault:
        raise Failure(f"cannot read {file}: {fault.strerror}") from None


def _answer(url: str | None, path: str, body: bytes, kind: str, query: dict[str, str]) -> Any:
    from rich.console import Console

    from greeksmith_service.cli import tables

    with tables.progress_bar(console := Console(stderr=True)) as advance:
        if url:
            shown = advance if console.is_terminal else None
            return _ask_server(url, path, body, kind, query, shown)
        return _compute(path, body, kind, query, advance)


def _compute(
    path: str, body: bytes, kind: str, query: dict[str, str], advance: Callable[[float], None]
) -> Any:
    from greeksmith_engine.schema.refusals import Refusal
    from greeksmith_service.core.submission import Submission

    runtime = replace(_settings().runtime(), watcher=lambda progress, _estimates: advance(progress))
    try:
        today = query.get("valuation_date")
        result = Submission(path, body, kind, today, query=urlencode(query)).answer(runtime)
    except Refusal as refusal:
        raise Failure(
            refusal.problem.detail, refusal.problem.model_dump(exclude_none=True)
        ) from None
    return result.model_dump(mode="json", exclude_none=True)


def _ask_server(
    url: str,
    path: str,
    body: bytes,
    kind: str,
    query: dict[str, str],
    advance: Callable[[float], None] | None,
) -> Any:
    from greeksmith_service.cli import client

    try:
        answer = client.ask(
            url, path, advance, content=body, params=query, headers={"Content-Type": kind}
        )
    except client.NoAnswer as fault:
        raise Failure(str(fault)) from None
    if "code" in answer:
        hint = " The command reads it from GREEKSMITH_API_KEY." * (answer["code"] == "unauthorized")
        raise Failure(answer["detail"] + hint, answer)
    return answer
