"""Reading users' text files, however they were saved or compressed."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from pathlib import Path

from testbed.errors import BadInput

MIB = 1 << 20

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    return _decode(path, data).replace("\r\n", "\n").replace("\r", "\n")


def _unpack(path: Path, data: bytes, most: int) -> bytes:
    packed = io.BytesIO(data)
    try:
        if data.startswith(b"BZh"):
            return bz2.BZ2File(packed).read(most)
        if data.startswith(b"\x1f\x8b"):
            return gzip.GzipFile(fileobj=packed).read(most)
        if data.startswith(b"\xfd7zXZ"):
            return lzma.LZMAFile(packed).read(most)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise BadInput(f"{path}: damaged or cut short ({error}); fetch it again") from None
    return data


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # These files begin in ASCII, so a zero byte shows UTF-16 that has no mark.
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[:1] == b"\0" else "utf-8"


def _decode(path: Path, data: bytes) -> str:
    encoding = _encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise BadInput(
            f"{path}:{line}: byte 0x{data[error.start]:02x} is not {encoding.upper()} text; "
            "save the file as UTF-8"
        ) from None
