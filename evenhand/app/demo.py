"""`evenhand demo`: the generated examples, through a running server's API."""

import json
import os
import re
from typing import Any

import httpx
from tqdm import tqdm

from evenhand.app.errors import ServiceError
from evenhand.app.pages.site import Demo
from evenhand.app.registry import SITE


def run_demo(url: str) -> None:
    key = os.environ.get("EVENHAND_API_KEY")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    try:
        with httpx.Client(base_url=url, headers=headers, timeout=330) as client:
            pages = {example.title: _run(client, example) for example in SITE.demos.values()}
    except (httpx.TransportError, httpx.InvalidURL, json.JSONDecodeError) as error:
        raise ServiceError(
            f"No Evenhand answers at {url} ({error}). Start `evenhand serve`, or give --url."
        ) from None
    for title, path in pages.items():
        print(f"{title}: {url.rstrip('/')}{path}")


def _run(client: httpx.Client, example: Demo) -> str:
    def filled(text: str) -> str:
        return re.sub(r"@(\w+)", lambda match: ids[match[1]], text)

    ids = {
        "table": _post(
            client, "/v1/datasets", example.table().write_csv(), name=example.title, case=example.title
        )
    }
    for name, (path, body) in tqdm(example.steps.items(), example.title, unit="step"):
        # Rows that a model saves inherit the case.
        kept = body if "@" in path else body | {"case": example.title}
        ids[name] = _post(client, filled(path), filled(json.dumps(kept)), wait=300)
    return filled(example.page)


def _post(client: httpx.Client, path: str, content: str, **query: Any) -> str:
    response = client.post(path, params=query, content=content)
    answer = response.json()
    if response.is_error:
        raise ServiceError(answer["detail"])
    if answer.get("status", "succeeded") != "succeeded":
        raise ServiceError(
            f"The job at {path} is {answer['status']}. "
            f"{(answer['error'] or {}).get('message', 'Is a worker running?')}"
        )
    return str(answer.get("dataset", answer)["id"])
