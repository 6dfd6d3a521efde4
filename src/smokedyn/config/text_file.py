"""Bytes to text, whichever editor saved them."""

import codecs
from pathlib import Path

from smokedyn.errors import SmokedynError


def read_bytes(path: Path, shown: str, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise SmokedynError(f"{shown}: this is not a regular file. Put a file in its place.")
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise SmokedynError(
            f"{shown}: cannot be read ({error.strerror}). Check the path."
        ) from None
    if len(raw) > limit:
        raise SmokedynError(
            f"{shown}: the file's size passes the limit of {limit // 10**6} MB. Split it."
        )
    return raw


def decode(raw: bytes, shown: str) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding had to be guessed."""
    encoding, head = "utf-8-sig", raw[:400]
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for attempt in (encoding, "cp1252") if encoding == "utf-8-sig" else (encoding,):
        try:
            text = raw.decode(attempt)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n"), attempt == "cp1252"
    raise SmokedynError(f"{shown}: this is not text in a known encoding. Save it as UTF-8.")
