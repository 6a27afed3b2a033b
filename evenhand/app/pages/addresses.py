"""The addresses of pages that take a user's text."""

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlencode

from evenhand.app.pages.site import Form, value_at


def case_url(name: str, prefix: str = "", suffix: str = "") -> str:
    """Browsers and proxies rewrite even escaped dots and slashes in a path, so those go in the query."""
    if name.strip(".") and not {"/", "\\"} & set(name):
        return f"{prefix}/cases/{quote(name, safe='')}{suffix}"
    return f"{prefix}/cases/-{suffix}?{urlencode({'named': name})}"


def filled_url(form: Form, request: Mapping[str, Any]) -> str:
    """The form, with what `request` says filled in."""
    dataset_id = value_at(request, f"{form.table}.dataset_id") if form.needs_dataset else None
    path = f"/datasets/{dataset_id}/{form.name}" if dataset_id else f"/new/{form.name}"
    return f"{path}?{urlencode({'fill': json.dumps(request, separators=(',', ':'))})}"


def file_name(name: str) -> str:
    """Safe on any file system, and in a header."""
    return "-".join("".join(c if c.isascii() and c.isalnum() else " " for c in name).split())[:80] or "case"
