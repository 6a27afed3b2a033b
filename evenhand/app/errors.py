"""The service's errors. Their HTTP statuses are given in `evenhand.app.web.problems`."""

from evenhand.models.errors import Conflict as Conflict
from evenhand.models.errors import InvalidInput as InvalidInput
from evenhand.models.errors import ServiceError as ServiceError
from evenhand.models.errors import TooLarge as TooLarge
from evenhand.models.errors import UnsupportedFormat as UnsupportedFormat


class NotFound(ServiceError):
    """Nothing is stored under this id."""

    code = "not_found"


class Unauthenticated(ServiceError):
    """The API key is missing, unknown or revoked."""

    code = "unauthenticated"


class Forbidden(ServiceError):
    """The caller may not do this."""

    code = "forbidden"


class QueueFull(ServiceError):
    """Too many jobs are waiting; try again after the time in `Retry-After`."""

    code = "queue_full"


class Unavailable(ServiceError):
    """The database cannot be reached; try again after the time in `Retry-After`."""

    code = "unavailable"


class JobFailed(ServiceError):
    """Raised in a job to end it as `failed`, for instance when a solve misses its guarantee."""

    code = "failed"
