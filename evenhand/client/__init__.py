"""A client for an Evenhand server, which takes and returns pandas or Polars frames. See docs/client.md."""

from evenhand.client.answers import Applied, EvenhandError, EvenhandWarning, JobFailed, Problem, Resource
from evenhand.client.client import Client

__all__ = ["Applied", "Client", "EvenhandError", "EvenhandWarning", "JobFailed", "Problem", "Resource"]
