"""BGP framing (RFC 4271), and the messages that are no more than a header and a few fields."""

from collections.abc import Iterator
from enum import IntEnum

MARKER = b"\xff" * 16
HEADER_SIZE = 19
SIZE_LIMIT = 4096
EXTENDED_SIZE_LIMIT = 65535  # RFC 8654


class Kind(IntEnum):
    OPEN = 1
    UPDATE = 2
    NOTIFICATION = 3
    KEEPALIVE = 4
    ROUTE_REFRESH = 5
    TALK = 240  # between gates only; no router ever sees one


# A NOTIFICATION's code and subcode.
NOT_SYNCHRONISED = (1, 1)
BAD_LENGTH = (1, 2)
BAD_TYPE = (1, 3)
BAD_OPEN = (2, 0)
UNSUPPORTED_CAPABILITY = (2, 7)
BAD_ATTRIBUTE_LIST = (3, 1)
BAD_OPTIONAL_ATTRIBUTE = (3, 9)
BAD_PREFIX = (3, 10)
OUT_OF_TURN = (5, 0)
CEASE = (6, 0)
REJECTED = (6, 5)


class Malformed(ValueError):
    """These bytes are not the BGP message they claim to be. `data` is for the NOTIFICATION."""

    def __init__(
        self, cause: str, code: tuple[int, int] = BAD_ATTRIBUTE_LIST, data: bytes = b""
    ) -> None:
        super().__init__(cause)
        self.code, self.data = code, data


def bad_length(size: int) -> Malformed:
    return Malformed(f"a message of {size} bytes", BAD_LENGTH, size.to_bytes(2))


def bad_type(kind: int, cause: str) -> Malformed:
    return Malformed(cause, BAD_TYPE, bytes([kind]))


def frame(kind: Kind, body: bytes = b"") -> bytes:
    if HEADER_SIZE + len(body) > EXTENDED_SIZE_LIMIT:
        raise ValueError(f"{len(body)} bytes do not fit in a BGP message")
    return MARKER + (HEADER_SIZE + len(body)).to_bytes(2) + bytes([kind]) + body


def notification(code: tuple[int, int], data: bytes = b"") -> bytes:
    return frame(Kind.NOTIFICATION, (bytes(code) + data)[: SIZE_LIMIT - HEADER_SIZE])


class Framer:
    """Cuts a byte stream into whole messages."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        data, at = self._rest + data, 0
        end = len(data)
        try:
            while end - at >= HEADER_SIZE:
                size = data[at + 16] << 8 | data[at + 17]
                if not data.startswith(MARKER, at):
                    raise Malformed("no BGP marker where a message should begin", NOT_SYNCHRONISED)
                if size < HEADER_SIZE:
                    raise bad_length(size)
                if end - at < size:
                    return
                at += size
                yield data[at - size : at]
        finally:
            self._rest = data[at:]


class Reader:
    """Takes fields from the front of some bytes."""

    def __init__(self, data: bytes, code: tuple[int, int] = BAD_ATTRIBUTE_LIST) -> None:
        self._data = data
        self._code = code
        self._at = 0

    def __bool__(self) -> bool:
        return self._at < len(self._data)

    def take(self, size: int) -> bytes:
        start, self._at = self._at, self._at + size
        if self._at > len(self._data):
            raise Malformed("a field runs past the end of its message", self._code)
        return self._data[start : self._at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def part(self, length_size: int) -> "Reader":
        """The field that follows a length of `length_size` bytes."""
        return Reader(self.take(self.number(length_size)), self._code)

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._at)
