"""Read a text file however an editor saved it."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from hoomd_h4d.method.errors import InputError

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP = b"\x1f\x8b"
_DOS_END_OF_FILE = "\x1a"
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)  # left by copying from a manual or a chat


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with plain newlines and plain spaces."""
    try:
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file
            too_large = path.stat().st_size > max_bytes
            data = b"" if too_large else source.read(max_bytes + 1)
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if too_large or len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes >> 20} MB")
    try:
        text = decode(data)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {error.encoding} text: {error.reason}") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    text = _CODE_FENCE.sub("", text.removeprefix("\ufeff").removesuffix(_DOS_END_OF_FILE))
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text


def decode(data: bytes) -> str:
    """Text in whichever encoding it has. A byte-order mark of UTF-8 stays."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if data[:2].count(0) == 1:  # an ASCII character in UTF-16 without a mark
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so the wrong code page can only garble a comment or a name.
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
