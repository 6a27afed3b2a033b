"""The service's errors. Their HTTP statuses are given in `evenhand.app.web.problems`."""


class ServiceError(Exception):
    """A failure whose message is written for the user: it names the cause and how to mend it.

    `field` is the request field at fault as a dotted path, such as `population.group_by`.
    `code` is a stable snake_case name for programs.
    """

    code = "error"

    def __init__(self, message: str, *, field: str | None = None, code: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.field = field
        if code is not None:
            self.code = code


class InvalidInput(ServiceError):
    """The request, or the data that it points to, cannot be used as it stands."""

    code = "invalid_input"


class TooLarge(ServiceError):
    """The input is past a stated limit."""

    code = "too_large"


class UnsupportedFormat(ServiceError):
    """The body is not in a format that this route reads."""

    code = "unsupported_format"


class NotFound(ServiceError):
    """Nothing is stored under this id."""

    code = "not_found"


class Conflict(ServiceError):
    """The request does not fit the present state of what it addresses."""

    code = "conflict"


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
