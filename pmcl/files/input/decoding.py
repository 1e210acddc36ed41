"""The text of a small file, however an editor saved it."""

import codecs
import re
from pathlib import Path

from pmcl.errors import InputError
from pmcl.model import limits

# UTF-32's marks come first, as one of them starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Quotes, dashes and the no-break space are the same bytes in every Windows code page. Other bytes
# that are not UTF-8 stay as surrogates: harmless in a comment, and refused anywhere else.
_WINDOWS_PUNCTUATION = {
    0xDC00 + byte: bytes([byte]).decode("cp1252") for byte in b"\x84\x91\x92\x93\x94\x96\x97\xa0"
}


def read_text(path: Path) -> str:
    """The file's text, with \\n between its lines."""
    try:
        with open(path, "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Name an input file.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of {limits.FILE_BYTES:,} bytes for an input file. "
            "Check its name; tabulated values belong in a .npy or HDF5 file."
        )
    try:
        text = _decoded(data).rstrip("\0\x1a")
    except UnicodeError:
        text = "\0"
    if "\0" in text or text.startswith("{\\rtf"):
        raise InputError(f"{path} is not plain text. Check its name, or save it as UTF-8 text.")
    return with_plain_newlines(text)


def with_plain_newlines(text: str) -> str:
    return re.sub("\r\r?\n|\r", "\n", text)


def _decoded(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows in the zero byte that each ASCII character has.
    for encoding, high_bytes in (("utf-16-le", data[1::2]), ("utf-16-be", data[::2])):
        if high_bytes.count(0) > len(data) / 4 > data.count(b"\0\0"):
            return data.decode(encoding)
    return data.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS_PUNCTUATION)
