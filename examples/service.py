"""What the examples share: their options, and a few lines over httpx that you can copy."""

import argparse
import io
import os
from pathlib import Path
from typing import Any

import httpx
import polars as pl


def options(description: str | None, repeats: int | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--url", default="http://127.0.0.1:8000", help="a running server")
    default = Path(os.environ.get("EVENHAND_SHARED", "../shared"), "data")
    parser.add_argument("--data", type=Path, default=default, help="the folder of public data")
    if repeats:
        parser.add_argument("--repeats", type=int, default=repeats, help="default: %(default)s")
    return parser.parse_args()


class Service:
    """Deletes what it stored on leaving the `with` block."""

    def __init__(self, url: str) -> None:
        key = os.environ.get("EVENHAND_API_KEY")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._client = httpx.Client(base_url=f"{url}/v1", headers=headers, timeout=330)
        self._stored: list[str] = []

    def __enter__(self) -> "Service":
        return self

    def __exit__(self, *_: object) -> None:
        for path in self._stored:
            self._client.delete(path)

    def upload(self, table: pl.DataFrame | Path, **query: str) -> dict[str, str]:
        content = table.read_bytes() if isinstance(table, Path) else table.write_csv()
        dataset = self._call("POST", "/datasets", params=query, content=content).json()
        self._stored.append(f"/datasets/{dataset['id']}")
        return {"dataset_id": dataset["id"]}

    def make(self, kind: str, **body: Any) -> dict[str, Any]:
        resource = self._call("POST", f"/{kind}", params={"wait": 300}, json=body).json()
        self._stored.append(f"/{kind}/{resource['id']}")
        if resource["status"] != "succeeded":
            raise SystemExit(f"The job is {resource['status']}: {resource['error']}")
        return resource

    def rows(self, path: str, **body: Any) -> pl.DataFrame:
        """The rows that a route answers with: a POST if there is a body."""
        headers = {"Accept": "application/vnd.apache.parquet"}
        answer = self._call("POST" if body else "GET", path, json=body or None, headers=headers)
        return pl.read_parquet(io.BytesIO(answer.content))

    def _call(self, method: str, path: str, **request: Any) -> httpx.Response:
        answer = self._client.request(method, path, **request)
        if answer.is_error:
            raise SystemExit(answer.json()["detail"])
        return answer


def print_means(records: list[dict[str, Any]], *keys: str) -> None:
    """A Markdown table of the means of all other fields."""
    table = pl.DataFrame(records).group_by(keys, maintain_order=True).mean()
    for row in (table.columns, ["---"] * table.width, *table.rows()):
        print(
            "|",
            " | ".join(
                f"{cell:.3f}" if isinstance(cell, float) else str(cell or "undefined") for cell in row
            ),
            "|",
        )
