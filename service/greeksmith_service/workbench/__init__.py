"""The workbench: one page on the public API. Its files are served as they are."""

import importlib.util
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from greeksmith_service.problems import NotFound

_PAGE = Path(__file__).with_name("page")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
# Plotly fills an empty style element through the object model; this is the hash of "".
_EMPTY = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY}; connect-src 'self'; "
    "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def _files() -> dict[str, Path]:
    files = {path.relative_to(_PAGE).as_posix(): path for path in _PAGE.rglob("*.*")}
    plotly = importlib.util.find_spec("plotly")  # found, not imported
    assert plotly is not None and plotly.origin is not None  # noqa: PT018
    return files | {"plotly.js": Path(plotly.origin).parent / "package_data/plotly.min.js"}


def routes() -> APIRouter:
    router, files = APIRouter(include_in_schema=False), _files()

    @router.get("/workbench/{name:path}")
    async def file(name: str) -> FileResponse:
        if (path := files.get(name)) is None or path.suffix not in _TYPES:
            raise NotFound("The workbench has no such file.")
        age = 3600 if name == "plotly.js" else 0
        headers = {"Content-Security-Policy": _POLICY, "Cache-Control": f"max-age={age}"}
        return FileResponse(path, headers=headers, media_type=_TYPES[path.suffix])

    @router.get("/")
    async def page() -> FileResponse:
        return await file("index.html")

    return router
