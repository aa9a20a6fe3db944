"""The exceptions, and which of them a server's refusal becomes."""

import re


class Error(Exception):
    """The base of this package's exceptions."""


class NetworkError(Error):
    """The server could not be reached, or the connection failed. The command changed nothing."""


class Timeout(NetworkError):
    """The server did not answer in time. The command changed nothing."""


class ProtocolError(NetworkError):
    """The reply is malformed or too long, or the server is not MemLink."""


class AuthenticationError(Error):
    """The server wants a password, or refuses the one given."""


class CertificateError(AuthenticationError, NetworkError):
    """The server's certificate is not trusted, or the server refuses the client's."""


class OutcomeUnknown(Error):
    """A write was sent but not confirmed. It may have taken effect, or may still do so."""


class PlaceLost(Error):
    """A list or a cluster changed so much between two pages that the iterator cannot go on."""


class ReplyError(Error):
    """A refusal, with the protocol's status (such as 300), code ("NO_LIST") and text."""

    def __init__(self, status: int, code: str, text: str) -> None:
        super().__init__(status, code, text)
        self.status, self.code, self.text = status, code, text

    def __str__(self) -> str:
        return f"{self.code}: {self.text}"


class RequestError(ReplyError):
    """Status 300: the request is at fault, and nothing changed."""


class BadArgument(RequestError, ValueError):
    """A key, value, mask, filter or number is malformed."""


class TooLarge(RequestError, ValueError):
    """A value, a request or a list is over its limit."""


class NoList(RequestError):
    """There is no such list."""


class NoValue(RequestError):
    """The list has no such value."""


class Exists(RequestError):
    """The list exists, or the value is already in a unique list."""


class ReadOnly(RequestError):
    """The server is a slave, or the port is read-only."""


class Denied(RequestError):
    """The command is not allowed here."""


class Full(RequestError):
    """The list has its `max` of elements, and drops none."""


class OutOfRange(RequestError):
    """A field cannot hold the sum that `adjust` would give it."""


class NoMatch(RequestError):
    """The value is there, but with no mask that passes `only_if`."""


class CrossBucket(RequestError):
    """The keys of a rename or a claim are in different buckets, or on different shards."""


class TryAgain(ReplyError):
    """Status 400: nothing changed, and the command may work later. `code` says why."""


class ServerError(ReplyError):
    """Status 500: the server is at fault."""


class Unconfirmed(ServerError, OutcomeUnknown):
    """The write is applied on the master, but its disk or its slaves have not confirmed it."""


# What memcached's engine branch says for a refused write, and also for an unconfirmed write.
TEMPORARY_FAILURE = "temporary failure"

_BY_STATUS = {300: RequestError, 400: TryAgain, 500: ServerError}
_BY_CODE = {
    "BAD_ARGUMENT": BadArgument, "TOO_LARGE": TooLarge, "NO_LIST": NoList, "NO_VALUE": NoValue,
    "EXISTS": Exists, "READ_ONLY": ReadOnly, "DENIED": Denied, "UNCONFIRMED": Unconfirmed,
    "FULL": Full, "OUT_OF_RANGE": OutOfRange, "NO_MATCH": NoMatch, "CROSS_BUCKET": CrossBucket,
}


def bad_argument(text: str) -> BadArgument:
    return BadArgument(300, "BAD_ARGUMENT", text)


def too_large(text: str) -> TooLarge:
    return TooLarge(300, "TOO_LARGE", text)


def in_doubt(error: Error | None) -> bool:
    """Whether a write that ended so may have taken effect all the same."""
    return isinstance(error, (OutcomeUnknown, ServerError))


def printable(data: bytes) -> str:
    """The start of `data`, safe for a log or a terminal."""
    return re.sub(rb"[^ -~]", lambda byte: b"\\x%02x" % byte[0][0], data[:500]).decode()


def refusal(line: bytes) -> Error:
    """The exception for a reply line that does not say "done"."""
    text = printable(line)
    if match := re.fullmatch(r"(?:SERVER_ERROR )?([345]00) (\S+) ?(.*)", text):
        status = int(match[1])
        return _BY_CODE.get(match[2], _BY_STATUS[status])(status, match[2], match[3])
    word, _, cause = text.partition(" ")
    if text == "ERROR":
        return bad_argument("the server does not know this request")
    if word == "CLIENT_ERROR":
        return bad_argument(cause)
    if word != "SERVER_ERROR":
        return ProtocolError(f"unexpected reply '{text}'")
    if cause.startswith("object too large"):
        return too_large(cause)
    if cause.startswith("out of memory"):
        return TryAgain(400, "NO_MEMORY", cause)
    if cause.startswith("not my vbucket"):
        return TryAgain(400, "MOVED", cause)
    return ServerError(500, "INTERNAL", cause)
