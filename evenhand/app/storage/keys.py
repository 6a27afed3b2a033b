"""API keys, and the dashboard sign-ins that stand for them.

Secrets are 256 random bits, so a plain SHA-256 digest is as hard to reverse as a slow password hash.
"""

import hashlib
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from evenhand.app.errors import NotFound
from evenhand.app.storage.definitions import api_keys, sign_ins
from evenhand.app.storage.records import is_id, new_id

Role = Literal["writer", "auditor"]

SIGN_IN_SECONDS = 12 * 3600

_ANY_KEY = sa.select(api_keys.c.id).limit(1)
_LIVE = sa.select(api_keys.c.role, api_keys.c.id, api_keys.c.name).where(api_keys.c.revoked_at.is_(None))
_BY_DIGEST = _LIVE.where(api_keys.c.digest == sa.bindparam("digest"))


@dataclass(frozen=True)
class Actor:
    """Who is calling. On a server without keys that is a writer with no key."""

    role: Role
    key_id: str | None = None
    key_name: str | None = None


def create_key(connection: sa.Connection, name: str, role: Role) -> tuple[str, str]:
    """The new key's id and its secret, which is not stored."""
    key_id, secret = new_id(), f"eh_{secrets.token_urlsafe(32)}"
    values = {"id": key_id, "name": name, "role": role, "digest": _digest(secret), "created_at": time.time()}
    connection.execute(api_keys.insert(), values)
    return key_id, secret


def revoke_key(connection: sa.Connection, key_id: str) -> None:
    revoked_at = sa.func.coalesce(api_keys.c.revoked_at, time.time())
    update = api_keys.update().where(api_keys.c.id == key_id).values(revoked_at=revoked_at)
    if not is_id(key_id) or connection.execute(update).rowcount == 0:
        raise NotFound(f"No key has the id {key_id!r}. `evenhand keys list` shows the ids.")


def list_keys(connection: sa.Connection) -> Sequence[sa.Row[Any]]:
    return connection.execute(sa.select(api_keys).order_by(api_keys.c.created_at)).all()


def keys_exist(connection: sa.Connection) -> bool:
    """Revoked keys count: revoking the last one must lock the server, not open it."""
    return connection.scalar(_ANY_KEY) is not None


def actor_for_key(connection: sa.Connection, secret: str) -> Actor | None:
    row = connection.execute(_BY_DIGEST, {"digest": _digest(secret)}).first()
    return None if row is None else Actor(*row)


def start_sign_in(connection: sa.Connection, key_id: str) -> str:
    """A token for a browser's cookie, which lapses with time or with its key."""
    token = secrets.token_urlsafe(32)
    connection.execute(sign_ins.delete().where(sign_ins.c.expires_at < time.time()))
    values = {"digest": _digest(token), "key_id": key_id, "expires_at": time.time() + SIGN_IN_SECONDS}
    connection.execute(sign_ins.insert(), values)
    return token


def end_sign_in(connection: sa.Connection, token: str) -> None:
    connection.execute(sign_ins.delete().where(sign_ins.c.digest == _digest(token)))


def actor_for_sign_in(connection: sa.Connection, token: str) -> Actor | None:
    query = _LIVE.join(sign_ins).where(
        sign_ins.c.digest == _digest(token), sign_ins.c.expires_at > time.time()
    )
    row = connection.execute(query).first()
    return None if row is None else Actor(*row)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
