"""Settings before validation: nested tables, read from TOML and merged."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pvdaemon.config.text import read_text
from pvdaemon.errors import InputError

Table = dict[str, Any]

MAX_DEPTH = 32
"""Of tables and lists within one another. The deepest setting needs 9."""
_TOO_DEEP = f"tables or lists are nested more than {MAX_DEPTH} deep. No setting needs that"
_TOKENS = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?"""
    r"|#[^\n]*+|[][{}.,\n]",
    re.DOTALL,
)
"""Strings and comments whole, so that the brackets and dots in them do not count."""

_REMEDIES = {
    "Invalid value": 'Put text in straight quotes ("roof"), and write true and false in lower case',
    "Cannot overwrite": "The key is set twice. Remove one",
    "Cannot declare": "The table appears twice. Join the two, or use [[two brackets]] for a list",
    "Unescaped": "Put a Windows path in single quotes",
    "Invalid hex": "Put a Windows path in single quotes",
    "Illegal character": "Close the quotes",
    "Expected newline": "Write numbers with a decimal point and no unit, and put text in quotes",
}


def read_toml(path: Path, remedy: str) -> Table:
    # Text copied from a web page brings no-break spaces and code fences with it.
    text = re.sub(
        r"""(?m)^[^"'#\n]*\xa0""", lambda m: m[0].replace("\xa0", " "), read_text(path, remedy)
    )
    text = re.sub(r"(?m)^```\w*$", "", text)
    if line := _too_deep(text):
        raise InputError(f"{path}, line {line}: {_TOO_DEEP}")
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line itself is not quoted, since it may hold a secret.
        cause, _, place = str(error).rpartition(" (at ")
        place = place.rstrip(")").replace("end of document", f"line {len(text.splitlines())}")
        advice = next((r for start, r in _REMEDIES.items() if cause.startswith(start)), None)
        raise InputError(
            f"{path}, {place}: {cause}. {advice or 'Each line is a [table] or key = value'}"
        ) from None
    except ValueError:
        raise InputError(f"{path}: a number has thousands of digits. Correct it") from None
    if "\ufffd" in text and (key := next(_undecoded(data), None)):
        raise InputError(f"{path}: {key} has letters that are not UTF-8. Save the file as UTF-8")
    return data


def _too_deep(text: str) -> int | None:
    """The first line with brackets, or the parts of a key, past `MAX_DEPTH`.

    The parser recurses on the one and takes quadratic time and memory on the other. Together they
    nest at most their product, so the dots of all open keys are counted as one.
    """
    dots = [0]
    for token in _TOKENS.finditer(text):
        mark = token[0]
        if mark in "[{":
            dots.append(0)
        elif mark in "]}":
            dots = dots[:-1] or [0]
        elif mark in ",\n":
            dots[-1] = 0
        elif mark == ".":
            dots[-1] += 1
        if len(dots) + sum(dots) > MAX_DEPTH + 1:
            return text.count("\n", 0, token.start()) + 1
    return None


def _undecoded(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _undecoded([name, item], name)
    elif isinstance(value, list):
        for item in value:
            yield from _undecoded(item, key)
    elif isinstance(value, str) and "\ufffd" in value:
        yield key


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> Table:
    """Tables merge key by key; anything else in `over` replaces.

    So does a source of another kind, and a secret replaces both of its forms, `x` and `x_file`.
    """
    if over.get("source", base.get("source")) != base.get("source", over.get("source")):
        return dict(over)
    twins = {key.removesuffix("_file") if key.endswith("_file") else f"{key}_file" for key in over}
    result = {key: value for key, value in base.items() if key not in twins}
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both else value
    return result


def nested(keys: list[str], value: Any) -> Table:
    """
    >>> nested(["http", "listen"], ":80")
    {'http': {'listen': ':80'}}
    """
    return {keys[0]: nested(keys[1:], value) if keys[1:] else value}


def structured(text: str) -> Any:
    """A list or table written on one line, in JSON or TOML. Raises ValueError."""
    if _too_deep(text):
        raise ValueError(_TOO_DEEP)
    try:
        return json.loads(text)
    except ValueError:
        return tomllib.loads(f"value = {text}")["value"]
