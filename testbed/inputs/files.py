"""Reading users' text files, however they were saved or compressed."""

import bz2
import gzip
import io
import json
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any, cast

from testbed.inputs.errors import BadInput, did_you_mean, quoted
from testbed.inputs.invalid import Invalid

MIB = 1 << 20
# Collectors' files and AS graphs pack to a tenth or so; gzip packs padding to a thousandth.
MOST_RATIO, FREELY_UNPACKED = 400, 16 * MIB

_OPENERS: tuple[tuple[bytes, Callable[[IO[bytes]], io.BufferedIOBase]], ...] = (
    (b"BZh", bz2.BZ2File),
    (b"\x1f\x8b", lambda packed: gzip.GzipFile(fileobj=packed, mode="rb")),
    (b"\xfd7zXZ", lzma.LZMAFile),
)


def find_file(name: str, folder: Path, *elsewhere: Path) -> Path:
    """The file that a scenario's key `file` names."""
    try:
        path = Path(name).expanduser()
        for base in (folder, *elsewhere):
            if (base / path).is_file():
                return base / path
        near = (folder / path).parent
        hint = did_you_mean(path.name, (entry.name for entry in near.glob("*")))
    except (OSError, RuntimeError, ValueError):
        hint = ""
    raise Invalid(f"no file {quoted(name)}; paths start from the scenario's folder{hint}", "file")


def read_text(path: Path, limit: int) -> str:
    """The file's text with Unix line ends. `limit` bounds its bytes, packed and unpacked."""
    with Unpacked(path) as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise BadInput(f"{path}: larger than the limit of {limit // MIB} MiB")
    if file.damage:
        raise BadInput(f"{path}: damaged or cut short ({file.damage}); fetch it again")
    return decode(path, data)


def parse_json(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise BadInput(f"{path}:{error.lineno}: not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise BadInput(f"{path}: not JSON that can be read") from None


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """With their numbers, the lines that are neither blank nor comments."""
    number, at = 1, 0
    for line in re.finditer(r"(?m)^[^\S\n]*+[^\s#].*", text):
        number, at = number + text.count("\n", at, line.start()), line.start()
        yield number, line[0]


class _Decompressor(io.RawIOBase):
    def __init__(self, path: Path) -> None:
        self.damage = ""
        self._path, self._given, self._taken = path, 0, 0
        self._file = path.open("rb")
        start, packed = self._file.peek(6), cast(IO[bytes], SimpleNamespace(read=self._take))
        kinds = (opener for magic, opener in _OPENERS if start.startswith(magic))
        self._source = opener(packed) if (opener := next(kinds, None)) else None

    def _take(self, size: int) -> bytes:
        """In small pieces, or what is read ahead would count as the source of what is unpacked."""
        self._taken += len(data := self._file.read(min(size, 8192)))
        return data

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._source:
            return self._file.readinto(buffer)
        filled = 0
        try:
            while not self.damage and (piece := self._source.read1(min(MIB, len(buffer) - filled))):
                buffer[filled : filled + len(piece)] = piece
                filled += len(piece)
                self._count(len(piece))
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            self.damage = str(error)
        return filled

    def _count(self, size: int) -> None:
        self._given += size
        if self._given > FREELY_UNPACKED + MOST_RATIO * self._taken:
            raise BadInput(
                f"{self._path}: unpacks to over {MOST_RATIO} times its size, which is the limit; "
                "if it is no mere padding, unpack it first"
            )

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()


class Unpacked(io.BufferedReader):
    """A file's content, be it compressed or not. It ends early where there is `damage`."""

    def __init__(self, path: Path) -> None:
        try:
            self._content = _Decompressor(path)
        except OSError as error:
            raise BadInput(f"{path}: cannot be read: {error.strerror}") from None
        except ValueError:
            raise BadInput(f"{str(path)!r} is not a possible file name") from None
        super().__init__(self._content, MIB)

    @property
    def damage(self) -> str:
        return self._content.damage


def decode(path: Path, data: bytes) -> str:
    """Text with Unix line ends."""
    try:
        return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data)).read()
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise BadInput(
            f"{path}:{line}: byte 0x{error.object[error.start]:02x} is not "
            f"{error.encoding.upper()} text; save the file as UTF-8"
        ) from None


def write_whole(path: Path, content: bytes) -> None:
    """A reader sees the old file or the new one, even if the disk fills or this process dies."""
    draft = path.with_name(f".{path.name[:200]}.{os.getpid()}")
    try:
        draft.unlink(missing_ok=True)  # it may be a link
        with draft.open("xb") as file:
            file.write(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def cache_folder() -> Path:
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(caches, "bgp-testbed")
