"""The one place that turns a user's file into text, and text into numbers."""

import codecs
import difflib
import math
import re
from collections.abc import Iterable
from pathlib import Path

from vtrack.errors import InputError

# UTF-32 comes first, as its little-endian mark begins like that of UTF-16.
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_TYPED_CHARACTERS = str.maketrans({"\r": "\n", "\xa0": " ", "\u200b": None, "\ufeff": None})
_DOS_END_OF_FILE = "\x1a"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(content) > max_bytes:
        raise InputError(
            f"{path}: is over the limit of {max_bytes:,} bytes. Check that it is the right file."
        )
    return content


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with plain line ends and spaces."""
    content = read_bytes(path, max_bytes)
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: is not Unicode text, and a code page cannot be guessed. Save it as UTF-8."
        ) from None
    return re.sub("\r+\n", "\n", text).translate(_TYPED_CHARACTERS).rstrip(_DOS_END_OF_FILE + "\0")


def _encoding(content: bytes) -> str:
    for marks, encoding in _MARKED_ENCODINGS:
        if content.startswith(marks):
            return encoding
    if content[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if content[:1] == b"\0" else "utf-8"


def parse_number(text: str) -> float:
    """A finite decimal number. The ValueError says what to write instead."""
    plain = text.strip().replace("\u2212", "-")
    if _NUMBER.fullmatch(plain) and math.isfinite(float(plain)):
        return float(plain)
    if _NUMBER.fullmatch(plain.replace(",", ".")) and "," in plain:
        raise ValueError(f"{quoted(text)} has a comma. Write it with a decimal point.")
    raise ValueError(f"{quoted(text)} is not a number. Write one such as 12.5, with no unit.")


def quoted(text: str) -> str:
    """A user's text as messages show it: short and on one line."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The mend for a word that is not among `choices`."""
    names = list(choices)
    close = difflib.get_close_matches(word.lower()[:100], names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(names)}."
