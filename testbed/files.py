"""Reading users' text files, however they were saved or compressed."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from pathlib import Path
from typing import IO

from testbed.errors import BadInput, did_you_mean, quoted
from testbed.mistakes import Mistake

MIB = 1 << 20
UNPACKED_LIMIT = 8 << 30

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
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
    raise Mistake(f"no file {quoted(name)}; paths start from the scenario's folder{hint}", "file")


def read_text(path: Path, limit: int) -> str:
    """The file's text with Unix line ends. `limit` bounds its bytes, packed and unpacked."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise BadInput(f"{str(path)!r} is not a possible file name") from None
    if len(data) <= limit:
        data = _unpack(path, data, limit + 1)
    if len(data) > limit:
        raise BadInput(f"{path}: larger than the limit of {limit // MIB} MiB")
    return decode(path, data)


_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)


def _opened(packed: io.BufferedIOBase, start: bytes) -> io.BufferedIOBase:
    if start.startswith(b"BZh"):
        return bz2.BZ2File(packed)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=packed)
    return lzma.LZMAFile(packed) if start.startswith(b"\xfd7zXZ") else packed  # type: ignore[arg-type]


def _unpack(path: Path, data: bytes, most: int) -> bytes:
    try:
        return _opened(io.BytesIO(data), data[:6]).read(most)
    except _DAMAGE as error:
        raise BadInput(f"{path}: damaged or cut short ({error}); fetch it again") from None


def unpacked(path: Path, into: IO[bytes]) -> bool:
    """Copy out all that the file holds. False if it is damaged or cut short after that."""
    try:
        with path.open("rb") as file:
            source = _opened(file, file.peek(6))
            while into.tell() <= UNPACKED_LIMIT:
                try:
                    piece = source.read1(MIB)
                except _DAMAGE:
                    return False
                if not piece:
                    return True
                into.write(piece)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}") from None
    raise BadInput(f"{path}: larger than the limit of {UNPACKED_LIMIT >> 30} GiB")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # These files begin in ASCII, so a zero byte shows UTF-16 that has no mark.
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[:1] == b"\0" else "utf-8"


def decode(path: Path, data: bytes) -> str:
    """Text with Unix line ends."""
    encoding = _encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise BadInput(
            f"{path}:{line}: byte 0x{data[error.start]:02x} is not {encoding.upper()} text; "
            "save the file as UTF-8"
        ) from None
