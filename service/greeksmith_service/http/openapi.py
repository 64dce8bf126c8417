"""The OpenAPI document."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import CoreSchema, core_schema

from greeksmith_engine.schema.refusals import Problem
from greeksmith_service.core.operations import OPERATIONS
from greeksmith_service.http.responses import documented
from greeksmith_service.problems import Unauthorized


class _Schemas(GenerateJsonSchema):
    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        """One flat list of shapes, which is what client generators can read."""
        inner = self.generate_inner(schema["schema"])
        return {
            "anyOf": [*(inner["anyOf"] if set(inner) == {"anyOf"} else [inner]), {"type": "null"}]
        }

    def field_title_should_be_set(self, schema: CoreSchema | Any) -> bool:
        return False


def document(app: FastAPI, *, needs_key: bool, prefix: str = "") -> dict[str, Any]:
    """Return the OpenAPI document, with bearer authentication if `needs_key`."""
    schema = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    kinds: list[Any] = [
        Problem,
        *(kind for route in OPERATIONS for kind in (route.request, route.result)),
    ]
    _, shared = models_json_schema(
        [(kind, "validation") for kind in kinds],
        ref_template="#/components/schemas/{model}",
        schema_generator=_Schemas,
    )
    schemas = schema["components"]["schemas"] | shared["$defs"]
    schema["components"]["schemas"] = dict(sorted(schemas.items()))
    for path, methods in schema["paths"].items():
        for operation in methods.values() if path.startswith("/v1") else ():
            operation["responses"] |= {
                str(status): response for status, response in documented(Unauthorized).items()
            }
            if needs_key:
                operation["security"] = [{"key": []}]
    if prefix:
        schema["servers"] = [{"url": prefix}]
    if needs_key:
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    return schema
