"""Several fields in one message, each after its length."""

from collections.abc import Iterable, Iterator

from testbed.bgp.messages import Reader

MOST_BYTES = 60_000


def join_fields(fields: Iterable[bytes]) -> bytes:
    return b"".join(len(field).to_bytes(2) + field for field in fields)


def split_fields(data: bytes) -> list[bytes]:
    """Raises ValueError."""
    reader, fields = Reader(data), []
    while reader:
        fields.append(reader.take(reader.number(2)))
    return fields


def batches(fields: Iterable[bytes]) -> Iterator[list[bytes]]:
    """In as few lots as fit in a message each."""
    batch: list[bytes] = []
    size = 0
    for field in fields:
        if batch and size + 2 + len(field) > MOST_BYTES:
            yield batch
            batch, size = [], 0
        batch.append(field)
        size += 2 + len(field)
    if batch:
        yield batch
