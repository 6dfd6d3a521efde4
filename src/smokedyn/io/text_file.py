"""Bytes to text, whichever editor saved them."""

import codecs
import re
from pathlib import Path

from smokedyn.errors import SmokedynError

_OLD_ENCODINGS = {"cp1252": "Windows-1252", "mac_roman": "Mac Roman"}
# Accents, signs and punctuation in places where a writer would put them.
_LIKELY = re.compile(
    r"(?<=[a-z])[ß-ïñ-öø-ü]|(?<=[A-Z])[ß-ïñ-öø-ü](?=[a-z])|\b[àáâäåéêíîóöøúü](?=[a-z ])"
    r"|\b[À-ÏÑ-ÖØ-Ü](?=[A-Za-z])|(?<=[A-Z])[À-ÏÑ-ÖØ-Ü]|[–—\xa0±£€©°]|[≤≥](?= ?\d)|(?<=\w)’"
    r"|(?<!\w)[“‘](?=\w)|(?<=\w)[”†‡…](?!\w)"
)


def read_bytes(path: Path, shown: str, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise SmokedynError(
                f"{shown}: this is not a regular file. Put a file in its place.", "file-unreadable"
            )
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise SmokedynError(
            f"{shown}: cannot be read ({error.strerror}). Check the path.", "file-unreadable"
        ) from None
    if len(raw) > limit:
        raise SmokedynError(
            f"{shown}: the file's size passes the limit of {limit // 10**6} MB. Split it.",
            "file-too-large",
        )
    return raw


def decode(raw: bytes, shown: str) -> tuple[str, str | None]:
    """The text with plain line ends, and its encoding if that had to be guessed."""
    encoding, head = "utf-8-sig", raw[:400]
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for attempt in (encoding, None) if encoding == "utf-8-sig" else (encoding,):
        attempt = attempt or _old_encoding(raw)
        try:
            text = raw.decode(attempt)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n"), _OLD_ENCODINGS.get(attempt)
    raise SmokedynError(
        f"{shown}: this is not text in a known encoding. Save it as UTF-8.", "file-encoding"
    )


def _old_encoding(raw: bytes) -> str:
    """The one that gives likelier text. In a tie, the line ends of an old Mac decide."""
    windows, mac = (len(_LIKELY.findall(raw.decode(name, "replace"))) for name in _OLD_ENCODINGS)
    is_from_mac = b"\r" in raw and b"\r\n" not in raw
    return "mac_roman" if mac + is_from_mac > windows else "cp1252"
