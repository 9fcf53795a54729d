"""Model documents as TOML text."""

import re
import tomllib
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from evosim.errors import ModelError
from evosim.model.text import PLAIN_SIGNS

_CURLY_DOUBLE, _CURLY_SINGLE = "“”„‟″«»", "\u2018\u2019\u201a\u2032"
# Comments and well-formed strings come first, so that nothing within them is touched.
_PIECE = re.compile(
    r"(?P<kept>#.*"
    r'|"""(?:[^\\]|\\[\s\S])*?"{3,5}' + r"|'''[\s\S]*?'{3,5}"
    r'|"(?:[^"\\\n]|\\.)*+"' + r"|'[^'\n]*+')"
    rf'|["{_CURLY_DOUBLE}](?P<double>[^"{_CURLY_DOUBLE}\n]*+)["{_CURLY_DOUBLE}]'
    rf"|['{_CURLY_SINGLE}](?P<single>[^'{_CURLY_SINGLE}\n]*+)['{_CURLY_SINGLE}]"
    rf"|(?P<bare>[^#\"'{_CURLY_DOUBLE}{_CURLY_SINGLE}]+)"
)
_ADVICE = {
    r"=\s*[+-]?\d+,\d": "Write decimals with a point, and no mark between thousands.",
    r"\{[^}]*$": "A table in braces must end on the line where it starts.",
    r"=\s*(#|$)": "The value is missing.",
    r"=\s*(?!true|false|inf)([^\W\d]|\(|[\d.]+\s*[*/^])": "Text and expressions need quotes.",
    r"[^\x00-\x7f]": "Outside quotes, signs must be plain ASCII.",
}


def as_strict_toml(text: str) -> str:
    """`text` if it is TOML; otherwise with what was pasted or loosely typed put right."""
    try:
        parse_toml(text)
    except ModelError:
        return _PIECE.sub(_repaired, text)
    return text


def _repaired(piece: re.Match[str]) -> str:
    if piece.lastgroup == "double":
        return f'"{piece["double"]}"'
    if piece.lastgroup == "single":
        return f"'{piece['single']}'"
    if piece.lastgroup == "kept":
        return piece[0]
    bare = re.sub(r"[^\S\n\t]", " ", piece[0].translate(PLAIN_SIGNS))
    bare = re.sub(r"(?<![\w.])\.(?=\d)", "0.", bare)
    bare = re.sub(r"(?<![\w.])(\d+\.)(?![\w.])", r"\g<1>0", bare)
    bare = re.sub(r"(= *)(True|False|TRUE|FALSE)\b", lambda m: m[1] + m[2].lower(), bare)
    return re.sub(r"(?<!\w)\w++(?=[ \t]*[=.\]])", _as_key, bare)


def _as_key(word: re.Match[str]) -> str:
    return f'"{word[0]}"' if word[0].isidentifier() and not word[0].isascii() else word[0]


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ModelError("not valid TOML: it nests too deeply.") from None
    except ValueError as error:
        message = f"not valid TOML: {error}"
        last = text.rstrip("\n").split("\n")
        message = message.replace(
            "end of document", f"line {len(last)}, column {len(last[-1]) + 1}"
        )
        if place := re.search(r"at line (\d+), column (\d+)\)$", message):
            line, column = map(int, place.groups())
            message += _excerpt(text.split("\n")[line - 1], column)
        raise ModelError(message) from None


def _excerpt(line: str, column: int) -> str:
    first = max(0, column - 100)
    shown = line[first : column + 100]
    unquoted = re.sub(r'"[^"]*"', '""', shown)
    advice = [f"\n{text}" for pattern, text in _ADVICE.items() if re.search(pattern, unquoted)]
    return f"\n    {shown}\n    {' ' * (column - 1 - first)}^{''.join(advice[:1])}"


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
    if isinstance(value, bool):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return str(value)
