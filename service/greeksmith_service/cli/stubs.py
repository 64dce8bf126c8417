"""Writes the stubs of the package `greeksmith`: `python -m greeksmith_service.cli.stubs FOLDER`.

A field's annotation is the type that it holds once validated, such as a float for an expiry. A
constructor takes more, such as a tenor or a date. The stubs say so, from the fields' JSON schemas.
"""

import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from greeksmith_engine.instruments import INSTRUMENTS
from greeksmith_engine.instruments.base import Instrument
from greeksmith_engine.methods.spec import Method
from greeksmith_engine.models import MODELS
from greeksmith_engine.models.base import Model
from greeksmith_engine.schema.spec import Spec
from greeksmith_service.core.operations import OPERATIONS

_HEAD = """# Written by `make stubs`: the engine's classes, with what their constructors take.

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal

from greeksmith._inputs import Array, Part
from greeksmith_engine.instruments.base import Instrument
from greeksmith_engine.methods import spec
from greeksmith_engine.models.base import Model
"""
_SCALARS = {"number": "float", "integer": "int", "boolean": "bool", "string": "str", "null": "None"}
_BASES = (
    {kind.__name__: "Instrument" for kind in INSTRUMENTS}
    | {kind.__name__: "Model" for kind in MODELS}
    | {"Method": "spec.Method"}
)


def _shapes(schema: dict[str, Any]) -> Iterator[str]:
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        yield from (shape for choice in choices for shape in _shapes(choice))
    elif "$ref" in schema:
        base = _BASES.get(schema["$ref"].rpartition("/")[2])
        yield from (base, "Mapping[str, Any]") if base else ("Part",)
    elif "enum" in schema or "const" in schema:
        yield f"Literal{schema.get('enum') or [schema['const']]}"
    elif schema.get("format") in ("date", "date-time"):
        yield from ("date", "str")
    elif schema.get("type") == "array":
        yield f"Sequence[{(entry := _annotation(schema['items']))}]"
        yield from ("Array",) if "float" in entry else ()
    elif schema.get("type") == "object":
        yield "Mapping[Any, Any]"
    else:
        yield _SCALARS[schema["type"]]


def _annotation(schema: dict[str, Any]) -> str:
    shapes = dict.fromkeys(_shapes(schema))
    return " | ".join(sorted(shapes, key=lambda shape: shape == "None"))


def _class(kind: type[Spec]) -> str:
    properties, parameters = kind.model_json_schema()["properties"], []
    for name, field in kind.model_fields.items():
        if name != "type" or kind is Method:
            default = "" if field.is_required() else " = ..."
            parameters.append(f"{name}: {_annotation(properties[name])}{default}")
    parameters.sort(key=lambda parameter: parameter.endswith("..."))
    signature = ", ".join(["self", *(["*", *parameters] if parameters else [])])
    return f"class {kind.__name__}(_{kind.__name__}):\n    def __init__({signature}) -> None: ...\n"


def _stub(name: str, kinds: Iterable[type[Spec]], *bases: type[Spec]) -> str:
    kinds = list(kinds)
    imports = [f"from {k.__module__} import {k.__name__} as _{k.__name__}\n" for k in kinds]
    public = f"__all__ = {sorted(kind.__name__ for kind in (*kinds, *bases))}\n"
    text = "".join([_HEAD, *imports, public, *map(_class, kinds)])
    for command in (["check", "--fix-only", "--select", "I,F401"], ["format"]):
        ruff = [sys.executable, "-m", "ruff", *command, "-q", "--stdin-filename", name, "-"]
        text = subprocess.check_output(ruff, input=text, text=True)
    return text


def stubs(folder: Path) -> dict[Path, str]:
    """Return the text of each stub, by its path in the package's folder."""
    requests = [Method, *(operation.request for operation in OPERATIONS)]
    contents: dict[str, Any] = {
        "instruments": (INSTRUMENTS, Instrument),
        "models": (MODELS, Model),
        "_requests": (requests,),
    }
    paths = {folder / f"{name}.pyi": parts for name, parts in contents.items()}
    return {path: _stub(str(path), *parts) for path, parts in paths.items()}


if __name__ == "__main__":
    for path, text in stubs(Path(sys.argv[1])).items():
        path.write_text(text)
