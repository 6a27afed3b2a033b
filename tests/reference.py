"""The API reference's examples, for tests that go through every kind."""

from evenhand.app.application import create_app
from tests.harness import make

DOCUMENT = create_app().openapi()


def _examples(operations):
    content = operations.get("post", {}).get("requestBody", {}).get("content", {})
    return [example["value"] for example in content.get("application/json", {}).get("examples", {}).values()]


EXAMPLES = {
    path: bodies for path, operations in DOCUMENT["paths"].items() if (bodies := _examples(operations))
}
"""The bodies to post, by path."""


def with_census(client, body, census=EXAMPLES["/v1/censuses"][0]):
    """An example that names a census, with one made for it."""
    return body | {"census_id": make(client, "censuses", census)["id"]} if "census_id" in body else body


def make_example(client, collection, body):
    """A job that has succeeded, or another resource that has been made."""
    is_job = "202" in DOCUMENT["paths"][collection]["post"]["responses"]
    if is_job:
        return make(client, collection.removeprefix("/v1/"), with_census(client, body))
    return client.post(collection, json=with_census(client, body)).raise_for_status().json()
