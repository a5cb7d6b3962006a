"""What every part of the settings shares: strictness, paths, zones, addresses and secrets."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Annotated, Any, get_args
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    SecretStr,
    ValidationInfo,
    model_validator,
)


def _from_settings_folder(path: Path, info: ValidationInfo) -> Path:
    try:
        return (info.context or {}).get("folder", Path.cwd()) / path.expanduser()
    except RuntimeError:
        raise ValueError(f"{path.parts[0]} is no user's home folder. Write the path out") from None


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'"{name}" is not a time zone. Use a name such as "Europe/Rome"') from None
    return name


def _plain_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError('must be an address such as "http://127.0.0.1:8086"')
    if "@" in parts.netloc or parts.query:
        raise ValueError("must not hold a login or a query. Use the settings for credentials")
    _ = parts.port  # raises ValueError unless it is a port
    return url.rstrip("/")


def _identifier(name: str) -> str:
    allowed = name.isascii() and all(c.isalnum() or c in "_.-" for c in name)
    if not (allowed and 0 < len(name) <= 64 and name[0].isalnum()):
        raise ValueError(
            f"{name!r} must start with a letter or digit and have at most 64 of A-Z a-z 0-9 _ . -"
        )
    return name


LocalPath = Annotated[Path, AfterValidator(_from_settings_folder)]
ZoneName = Annotated[str, AfterValidator(_known_zone)]
Url = Annotated[str, AfterValidator(_plain_url)]
Identifier = Annotated[str, AfterValidator(_identifier)]
"""Safe as an InfluxDB tag, a Prometheus label, a folder name, a URL segment and a CSV cell."""


_DIGESTS: dict[tuple[int, str], tuple[Section, str]] = {}
"""A run asks for the same few again and again. Holding each section keeps its `id` its own."""


class Section(BaseModel):
    """A table of the settings. For each `SecretStr` field `x`, `x_file` names a file holding it."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )

    @classmethod
    def secret_names(cls) -> list[str]:
        return [
            name
            for name, field in cls.model_fields.items()
            if SecretStr in (field.annotation, *get_args(field.annotation))
        ]

    @model_validator(mode="before")
    @classmethod
    def _read_secret_files(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict) or not any(key.endswith("_file") for key in data):
            return data
        data = dict(data)
        for name in cls.secret_names():
            if (file := data.pop(f"{name}_file", None)) is None:
                continue
            if name in data:
                raise ValueError(f"set either {name} or {name}_file, not both")
            path = _from_settings_folder(Path(str(file)), info)
            try:
                data[name] = path.read_text(encoding="utf-8-sig").strip()
            except OSError as error:
                raise ValueError(f"{name}_file: cannot read {path}: {error.strerror}") from None
            except UnicodeError:
                raise ValueError(f"{name}_file: {path} is not UTF-8. Save it as such") from None
        return data

    def digest(self, **selection: Any) -> str:
        """A short hash of the values that differ from the defaults, secrets aside.

        Leaving defaults out keeps it stable when a release adds a setting.
        """
        key = id(self), repr(selection)
        if (known := _DIGESTS.get(key)) is None:
            if len(_DIGESTS) > 256:
                _DIGESTS.clear()
            text = self.model_dump_json(exclude_defaults=True, **selection)
            known = _DIGESTS[key] = self, hashlib.sha256(text.encode()).hexdigest()[:16]
        return known[1]
