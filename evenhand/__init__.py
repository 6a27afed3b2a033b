"""Group-blind bias repair, fair forecasting and fairness audits, served over HTTP.

The public interface is the HTTP API, the `evenhand` command, `evenhand.load`, `evenhand.client`,
`evenhand.sklearn`, `evenhand.spark` and `evenhand.simulators`. Every other module is internal.
"""

from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from evenhand.client.local import Model

__version__ = "0.3.0"


def load(path: str | PathLike[str]) -> "Model":
    """Open a model file, whose `apply` then needs no server. See docs/models.md."""
    # Imported late, so that the command starts without NumPy.
    from evenhand.client import local

    return local.load(path)
