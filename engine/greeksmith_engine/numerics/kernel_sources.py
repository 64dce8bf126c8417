"""The source files from which the kernels' machine code is made.

Numba checks only the file that defines a function, yet it compiles in the functions and constants
of every file that this one imports. So the kernel cache is named after all of them.
"""

import ast
import contextlib
import hashlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

_KERNEL_DECORATOR = re.compile(rb"@(?:\w+\.)*kernel\b")
_TOP_LEVEL_DEFINITION = re.compile(rb"\n\n\n(?:def |class |@)")


def kernel_sources(package: Path) -> set[Path]:
    """Return the package's files that define a kernel, and all that they import from it in turn."""
    pending = [
        path for path in package.rglob("*.py") if _KERNEL_DECORATOR.search(path.read_bytes())
    ]
    sources: set[Path] = set()
    while pending:
        if (path := pending.pop()) not in sources:
            sources.add(path)
            pending += _imported_files(path, package)
    return sources


def source_digest(sources: Iterable[Path], package: Path) -> str:
    """Return a hash of the files' names and contents, the same wherever the package is put."""
    digest = hashlib.sha256()
    for path in sorted(sources):
        digest.update(path.relative_to(package).as_posix().encode())
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def _imported_files(path: Path, package: Path) -> Iterator[Path]:
    """Yield the files of the package whose names one file imports."""
    for statement in _statements(_parse_through_imports(path.read_bytes())):
        if isinstance(statement, ast.Import):  # `import a.b` also gives access to `a`
            names = [alias.name.split(".") for alias in statement.names]
            files = [
                _module_file(package.parent.joinpath(*parts[: depth + 1]))
                for parts in names
                for depth in range(len(parts))
            ]
        elif isinstance(statement, ast.ImportFrom):  # each name is a submodule or an attribute
            root = path.parents[statement.level - 1] if statement.level else package.parent
            module = root.joinpath(*(statement.module or "").split("."))
            if not module.is_relative_to(package):
                continue
            files = [
                _module_file(module / alias.name) or _module_file(module)
                for alias in statement.names
            ]
        else:
            continue
        yield from (file for file in files if file and file.is_relative_to(package))


def _parse_through_imports(source: bytes) -> ast.Module:
    """Return a file's syntax tree as far as its last import. The rest would slow every start."""
    if definition := _TOP_LEVEL_DEFINITION.search(source, source.rfind(b"import")):
        with contextlib.suppress(SyntaxError):  # the cut fell inside a string
            return ast.parse(source[: definition.start()])
    return ast.parse(source)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the statements below a node, at any depth."""
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for statement in getattr(node, block, ()):
            yield statement
            yield from _statements(statement)


def _module_file(stem: Path) -> Path | None:
    candidates = (stem / "__init__.py", stem.with_name(f"{stem.name}.py"))
    return next((file for file in candidates if file.is_file()), None)
