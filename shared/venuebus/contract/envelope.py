"""The reply envelope: `{"result": ...}` or `{"error": ...}`, the latter with NATS's service error headers."""

from typing import Generic, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from venuebus.contract.errors import RequestError
from venuebus.contract.models.base import Message, explain
from venuebus.contract.models.replies import ErrorCode, ErrorInfo

ERROR_HEADER = "Nats-Service-Error"
ERROR_CODE_HEADER = "Nats-Service-Error-Code"

STATUS_NUMBERS = {
    ErrorCode.INVALID_REQUEST: 400,
    ErrorCode.UNKNOWN_SOURCE: 404,
    ErrorCode.UNSUPPORTED: 501,
    ErrorCode.UNAVAILABLE: 503,
    ErrorCode.TIMEOUT: 504,
    ErrorCode.NOT_FOUND: 404,
    ErrorCode.CONFLICT: 409,
    ErrorCode.LIMIT_EXCEEDED: 422,
    ErrorCode.HALTED: 423,
    ErrorCode.RATE_LIMITED: 429,
    ErrorCode.VENUE_ERROR: 502,
    ErrorCode.INTERNAL: 500,
    ErrorCode.FORBIDDEN: 403,
}
"""NATS tools expect a number in the code header, so the text header carries our code."""

ResultT = TypeVar("ResultT")

_MAX_ENCODED = 256
_encoded: dict[int, tuple[Message, bytes]] = {}
"""By the message's id, which stays its own for as long as it is held here."""


class Reply(NamedTuple):
    payload: bytes
    headers: dict[str, str] | None = None

    @property
    def outcome(self) -> str:
        """`ok`, or the error code."""
        return self.headers.get(ERROR_HEADER, "ok") if self.headers else "ok"


class Envelope(BaseModel, Generic[ResultT]):
    result: ResultT | None = None
    error: ErrorInfo | None = None


def keep_encoded(message: Message, encoded: bytes) -> None:
    """For a message that is likely to be a result soon, and whose lists and dicts nobody changes."""
    if len(_encoded) >= _MAX_ENCODED:
        _encoded.clear()
    _encoded[id(message)] = message, encoded


def success(result: Message) -> Reply:
    kept = _encoded.pop(id(result), None)
    return Reply(b'{"result":%b}' % (kept[1] if kept else result.encode()))


def failure(error: RequestError) -> Reply:
    headers = {ERROR_HEADER: error.code.value, ERROR_CODE_HEADER: str(STATUS_NUMBERS[error.code])}
    return Reply(b'{"error":%b}' % error.info().encode(), headers)


def unwrap(payload: bytes, result: type[ResultT]) -> ResultT:
    """The reply's result, or its error raised."""
    try:
        envelope = Envelope[result].model_validate_json(payload)  # type: ignore[valid-type]
    except ValidationError as error:
        raise RequestError(ErrorCode.INTERNAL, f"the reply cannot be read: {explain(error)}") from None
    if info := envelope.error:
        raise RequestError(info.code, info.message, venue_code=info.venue_code, retryable=info.retryable)
    if envelope.result is None:
        raise RequestError(ErrorCode.INTERNAL, "the reply has neither a result nor an error")
    return envelope.result
