"""`pvdaemon init`: a first settings file, from flags or prompts."""

from __future__ import annotations

import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvdaemon.cli import prompts
from pvdaemon.cli.options import DEFAULT_CONFIG, Config
from pvdaemon.errors import InputError

if TYPE_CHECKING:
    from pvdaemon.config import Site

PROVIDERS = ("open-meteo", "brightsky", "met-norway")
REQUIRED = ("latitude", "longitude", "timezone", "dc_kw")
_QUESTIONS = {
    "latitude": "Latitude (north is positive)",
    "longitude": "Longitude (east is positive)",
    "timezone": "Time zone, such as Europe/Rome",
    "dc_kw": "Nameplate power of the panels in kW",
    "tilt": "Tilt in degrees (Enter if unknown)",
    "azimuth": "Azimuth: 90 east, 180 south, 270 west (Enter if unknown)",
    "ac_limit_kw": "Inverter limit in kW (Enter for none)",
}
_OF_ARRAY = ("dc_kw", "tilt", "azimuth")


def _number(text: str) -> Any:
    return typer.Option(metavar="NUMBER", help=text)


def _reading(text: str, metavar: str | None, *names: str) -> Any:
    panel = "How to read the export (default: worked out from it)"
    return typer.Option(*names, metavar=metavar or "", help=text, rich_help_panel=panel)


def _assistant(text: str, metavar: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Home Assistant")


def init(
    config: Config = DEFAULT_CONFIG,
    site_id: Annotated[str, typer.Option("--id", metavar="ID", help="The site's name.")] = "roof",
    latitude: Annotated[float | None, _number("Degrees; north is positive.")] = None,
    longitude: Annotated[float | None, _number("Degrees; east is positive.")] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The site's, such as Europe/Rome.")
    ] = None,
    dc_kw: Annotated[float | None, _number("The panels' nameplate power.")] = None,
    tilt: Annotated[float | None, _number("Degrees; 0 is flat.")] = None,
    azimuth: Annotated[float | None, _number("Degrees; 90 is east, 180 south.")] = None,
    ac_limit_kw: Annotated[float | None, _number("The inverter's limit.")] = None,
    altitude: Annotated[float | None, _number("Metres.")] = None,
    measurements: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An export, or a glob. Its settings are proposed."),
    ] = None,
    weather: Annotated[
        str, typer.Option(metavar="SOURCE", help=f"{', '.join(PROVIDERS)}, none or a file.")
    ] = PROVIDERS[0],
    contact: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Your e-mail address, for met-norway.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    time_column: Annotated[
        list[str] | None, _reading("A heading or a position. Twice for date and time.", "COLUMN")
    ] = None,
    power_column: Annotated[
        list[str] | None, _reading("A heading or a position. Several are added up.", "COLUMN")
    ] = None,
    subtract: Annotated[
        list[str] | None, _reading("A column or a device, such as a battery.", "COLUMN")
    ] = None,
    where: Annotated[
        list[str] | None, _reading("Only these rows. Several are added up.", "HEADING=CELL")
    ] = None,
    unit: Annotated[str | None, _reading("Such as W, kW or kWh.", "UNIT", "--unit")] = None,
    cumulative: Annotated[bool | None, _reading("The column is a counter.", None)] = None,
    scale: Annotated[float | None, _reading("-1 if production is negative.", "NUMBER")] = None,
    file_timezone: Annotated[
        str | None, _reading("The stamps', such as UTC or +01:00.", "ZONE")
    ] = None,
    ignore_offsets: Annotated[
        bool | None,
        _reading("Whether the stamps' offsets are wrong.", None, "--ignore-offsets/--keep-offsets"),
    ] = None,
    label: Annotated[str | None, _reading("start, end, center or instant.", "POINT")] = None,
    heading_row: Annotated[int | None, _reading("From 1, or 0 if there is none.", "ROW")] = None,
    sheet: Annotated[str | None, _reading("Of a workbook.", "NAME")] = None,
    date_order: Annotated[str | None, _reading("dmy, mdy or ymd.", "ORDER")] = None,
    decimal: Annotated[str | None, _reading("A point or a comma.", "MARK")] = None,
    encoding: Annotated[str | None, _reading("Such as cp1251.", "NAME")] = None,
    missing_value: Annotated[
        list[str] | None, _reading("A cell that means no reading.", "CELL")
    ] = None,
    drop_skipped_hour: Annotated[
        bool | None, _reading("It pads the hour that spring skips.", None, "--drop-skipped-hour")
    ] = None,
    on_change: Annotated[bool | None, _reading("Only changes are logged.", None)] = None,
    step_minutes: Annotated[float | None, _reading("An interval's length.", "NUMBER")] = None,
    max_gap_minutes: Annotated[float | None, _reading("The longest to bridge.", "NUMBER")] = None,
    min_coverage: Annotated[float | None, _reading("The share of an hour.", "NUMBER")] = None,
    home_assistant: Annotated[
        str | None, _assistant("It gives the place, the zone and the measurements.", "URL")
    ] = None,
    token_file: Annotated[
        Path | None, _assistant("Holds its token. Default: HASS_TOKEN, or a prompt.", "FILE")
    ] = None,
    sensor: Annotated[
        list[str] | None, _assistant("Default: the Energy dashboard's solar sensors.", "ID")
    ] = None,
) -> None:
    """Write a settings file for one site. It asks for what the flags leave open."""
    from pvdaemon.config.template import OPEN_METEO_TERMS

    if config.is_dir():
        raise InputError(f"{config} is a folder. Give --config {config / DEFAULT_CONFIG}")
    if config.exists() and not force:
        raise InputError(f"{config} exists. Add --force to replace it, or give another --config")
    if home_assistant and measurements:
        raise InputError("Give either --measurements or --home-assistant")
    if (token_file or sensor) and not home_assistant:
        raise InputError("--token-file and --sensor are for Home Assistant. Add --home-assistant")
    reading = _given(
        time_column=_columns(time_column),
        power_column=_columns(power_column),
        subtract=_columns(subtract),
        where=_rows(where),
        unit=unit,
        cumulative=cumulative,
        scale=scale,
        timezone=file_timezone,
        ignore_offsets=ignore_offsets,
        label=label,
        heading_row=heading_row,
        sheet=sheet,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        missing_values=missing_value or None,
        drop_skipped_hour=drop_skipped_hour,
        on_change=on_change,
        step_minutes=step_minutes,
        max_gap_minutes=max_gap_minutes,
        min_coverage=min_coverage,
    )
    answers = _given(id=site_id, latitude=latitude, longitude=longitude, timezone=timezone)
    answers |= _given(dc_kw=dc_kw, tilt=tilt, azimuth=azimuth)
    answers |= _given(ac_limit_kw=ac_limit_kw, altitude=altitude)
    _site(answers)
    forecasts = _weather(weather, contact, config)
    home = None
    if home_assistant:
        from pvdaemon.cli.first_source import home_assistant_token
        from pvdaemon.sources.databases.home_assistant_setup import discover

        token = home_assistant_token(token_file)
        home = discover(home_assistant, token, sensor or ())
        moved = "latitude" in answers or "longitude" in answers
        place = {"latitude": home.latitude, "longitude": home.longitude, "timezone": home.timezone}
        answers = place | _given(altitude=None if moved else home.altitude) | answers
    if missing := [key for key in REQUIRED if key not in answers]:
        _interview(answers, missing)
        measurements = measurements or (None if home else _ask_for_export())
    if reading and not measurements:
        raise InputError("The options that say how to read an export need --measurements")
    site = _site(answers)
    if forecasts.get("source") == "open-meteo":
        from pvdaemon.sources.providers.choice import models_for

        forecasts["models"] = list(models_for(site.latitude, site.longitude))

    from pvdaemon.cli.first_source import first_settings

    access = (home, token, token_file) if home else None
    print(first_settings(config, site, forecasts, measurements, reading, access))
    if forecasts.get("source") == "open-meteo":
        print(f"Weather comes from Open-Meteo. {OPEN_METEO_TERMS}")
    option = "" if config == DEFAULT_CONFIG else f" --config {shlex.quote(str(config))}"
    print(f"\nNext:\n  pvdaemon check{option}\n  pvdaemon forecast{option}")


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _columns(names: list[str] | None) -> list[str | int] | None:
    """A small number is a position. A large one is a heading, such as a serial number."""
    return [int(n) if re.fullmatch(r"[1-9]\d{0,2}", n) else n for n in names] if names else None


def _rows(pairs: list[str] | None) -> dict[str, list[str]] | None:
    where: dict[str, list[str]] = {}
    for pair in dict.fromkeys(pairs or ()):
        heading, equals, cell = pair.partition("=")
        if not (heading and equals):
            raise InputError(f'--where: write "{pair}" as HEADING=CELL')
        where.setdefault(heading.strip(), []).append(cell.strip())
    return where or None


def _site(answers: dict[str, Any]) -> Site:
    """Stand-ins for what is still open let each answer be checked as it comes."""
    from pydantic import ValidationError

    from pvdaemon.config import Site
    from pvdaemon.config.problems import explain

    values = {"latitude": 0, "longitude": 0, "timezone": "UTC", "dc_kw": 1} | answers
    array = {key: values.pop(key) for key in _OF_ARRAY if key in values}
    try:
        return Site.model_validate({**values, "arrays": [array]})
    except ValidationError as failure:
        said = explain(failure, lambda keys: ("", keys[-1:]), ("sites", 0))
        raise InputError(said.replace("\n: ", "\n").removeprefix(": ")) from None


def _interview(answers: dict[str, Any], missing: list[str]) -> None:
    try:
        for key in [key for key in _QUESTIONS if key not in answers]:

            def accept(text: str, key: str = key) -> None:
                if key.endswith("_kw") and text[-4:-3] == "," and text[-3:].isdecimal():
                    raise InputError(f'"{text}" can be read two ways. Write it without the comma')
                answer = {key: text if key == "timezone" else text.replace(",", ".")}
                _site(answers | answer)
                answers.update(answer)

            prompts.ask(_QUESTIONS[key], accept, optional=key not in REQUIRED)
    except (EOFError, OSError):
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in missing if key not in answers)
        raise InputError(f"Give {flags}, or answer the questions in a terminal") from None


def _ask_for_export() -> Path | None:
    from pvdaemon.sources.files.changes import list_files

    exports = []

    def accept(text: str) -> None:
        path = Path(text.strip("'\"")).expanduser()  # terminals quote a file dropped on them
        list_files(path)
        exports.append(path)

    prompts.ask("File of past measurements (Enter for none)", accept, optional=True)
    return exports[0] if exports else None


def _weather(choice: str, contact: str | None, config: Path) -> dict[str, Any]:
    from pvdaemon.config.template import path_from

    if choice.lower() == "none":
        return {}
    if choice.lower() == "met-norway":
        if not contact:
            raise InputError("MET Norway wants to know who asks. Add --contact with your address")
        return {"source": "met-norway", "contact": contact}
    if choice.lower() in PROVIDERS:
        return {"source": choice.lower()}
    if not Path(choice).expanduser().is_file() and "*" not in choice:
        raise InputError(f'--weather: "{choice}" is not {", ".join(PROVIDERS)}, none or a file')
    return {"source": "file", "path": path_from(config, Path(choice))}
