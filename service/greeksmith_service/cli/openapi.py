"""`python -m greeksmith_service.cli.openapi` prints the schema of a server without keys."""

import json

from greeksmith_service.http.app import create_app
from greeksmith_service.http.state import ServerState
from greeksmith_service.settings import Settings


def text() -> str:
    """Return the OpenAPI document as `openapi/openapi.json` holds it."""
    app = create_app(ServerState(Settings(api_keys=None, dask_scheduler=None)))
    return json.dumps(app.openapi(), indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    print(text(), end="")
