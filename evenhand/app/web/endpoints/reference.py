"""The OpenAPI document, and the interactive reference that shows it without calling another host."""

import inspect
import json
from importlib.resources import files
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

from evenhand.app.web.middleware.guard import PUBLIC_PATHS
from evenhand.app.web.problems import Problem

# Two models share a name, so FastAPI names each by its module. Generated clients have these names.
_RELEASED_NAMES = {
    "evenhand__app__features__audits__result__RowCounts": "evenhand__app__audits__result__RowCounts",
    "evenhand__app__marginals__result__RowCounts": "evenhand__app__repair__results__RowCounts",
}


def install_reference(app: FastAPI) -> None:
    app.mount("/docs/assets", StaticFiles(directory=str(files("fastapi_offline") / "static")))
    generate = app.openapi

    def document() -> dict[str, Any]:
        if app.openapi_schema is None:
            text = json.dumps(_complete(generate()))
            for name, released in _RELEASED_NAMES.items():
                text = text.replace(name, released)
            app.openapi_schema = json.loads(text)
        return app.openapi_schema

    app.openapi = document  # type: ignore[method-assign]

    @app.get("/docs", include_in_schema=False)
    async def reference() -> HTMLResponse:
        return get_swagger_ui_html(
            openapi_url="/openapi.json",
            title="Evenhand API",
            swagger_js_url="/docs/assets/swagger-ui-bundle.js",
            swagger_css_url="/docs/assets/swagger-ui.css",
            swagger_favicon_url="/docs/assets/favicon.png",
            swagger_ui_parameters={
                "tryItOutEnabled": True,
                "validatorUrl": None,
                "defaultModelsExpandDepth": 0,
            },
        )


def _complete(document: dict[str, Any]) -> dict[str, Any]:
    """Add what middleware does, which FastAPI cannot see: problem documents and keys."""
    problem = Problem.model_json_schema(mode="serialization", ref_template="#/components/schemas/{model}")
    components = document["components"]
    components["schemas"] |= problem.pop("$defs") | {"Problem": problem}
    components["securitySchemes"] = {
        "key": {"type": "http", "scheme": "bearer", "description": "Needed once the server has any API key."}
    }
    for path, operations in document["paths"].items():
        for operation in operations.values():
            # A docstring keeps its indentation before Python 3.13, and loses it from then on.
            for part in (operation, *operation["responses"].values()):
                if "description" in part:
                    part["description"] = inspect.cleandoc(part["description"])
            if path not in PUBLIC_PATHS:
                operation["security"] = [{"key": []}, {}]
    return document
