"""Read a text file however an editor saved it."""

import gzip
import zlib
from pathlib import Path

import chardet

from hoomd_h4d.system import InputError

_ENCODINGS = (
    "ascii",
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "latin-1",
)
_GZIP = b"\x1f\x8b"
_DOS_END_OF_FILE = "\x1a"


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
    except ValueError:
        raise InputError(f"{path} is not a text file in UTF-8, UTF-16 or Latin-1") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text


def decode(data: bytes) -> str:
    """The text in these bytes. Raises ValueError if they hold none."""
    encoding = chardet.detect(
        data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, no_match_encoding="latin-1"
    )["encoding"]
    if encoding is None or "\0" in (text := data.decode(encoding)):
        raise ValueError("it is not text")
    return text.removesuffix(_DOS_END_OF_FILE)
