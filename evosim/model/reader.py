"""Model files on disk and as text."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from evosim.errors import ModelError


def read_text(path: Path) -> str:
    """Decode UTF-8, or what a byte-order mark declares. A code page is never guessed."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}.") from None
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ModelError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise ModelError("the file is not UTF-8 text. Save it as UTF-8.")
    return re.sub(r"\r\n?", "\n", text)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ModelError("not valid TOML: it nests too deeply.") from None
    except ValueError as error:
        message = f"not valid TOML: {error}"
        if place := re.search(r"at line (\d+), column (\d+)", message):
            line, column = map(int, place.groups())
            faulty = text.split("\n")[line - 1]
            message += f"\n    {faulty}\n    {' ' * (column - 1)}^"
            if not faulty[column - 1 : column].isascii():
                message += (
                    '\nSigns and quotes must be plain ASCII, and a name like "γ" needs quotes.'
                )
        raise ModelError(message) from None


def to_toml(document: Mapping[str, Any]) -> str:
    """The text of a validated document."""
    import tomli_w

    return tomli_w.dumps(_plain(document))


def _plain(value: Any) -> Any:
    """Turn numpy scalars and other look-alikes into the types that TOML has."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return str(value)
