"""The measurements of a first settings file: settled with the user, and shown back to them."""

from __future__ import annotations

import getpass
import os
import re
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pvdaemon.cli import prompts
from pvdaemon.config import Site
from pvdaemon.config.files import MeasurementFile
from pvdaemon.config.loading import settings_from
from pvdaemon.config.template import path_from, settings_text
from pvdaemon.config.text import read_text
from pvdaemon.diagnosis.site import doubts_about
from pvdaemon.errors import InputError
from pvdaemon.hourly import Hourly
from pvdaemon.physics import clear_sky_power, sky_over
from pvdaemon.sources.contract import Request
from pvdaemon.sources.databases.home_assistant_setup import Home
from pvdaemon.sources.files.proposal import Proposal, propose
from pvdaemon.sources.files.proposal.questions import Given, UndecidedError, as_options, option_of
from pvdaemon.sources.joining import joined
from pvdaemon.sources.measurements import read_measurements
from pvdaemon.timeline import day_of, instant_of, now

TOKEN_FILE = "home-assistant-token"
SHOWN = 12
PICTURE_ROWS = 6


def first_settings(
    config: Path,
    site: Site,
    weather: Mapping[str, Any],
    export: Path | None,
    given: Given,
    access: tuple[Home, str, Path | None] | None,
) -> str:
    """Write the settings once their measurements have been read, and return what to tell the user.

    `access` is a Home Assistant, its token, and the file that the token came from.
    """
    proposal, measured = Proposal(), {}
    if export:
        proposal = settle(export, site, given)
        measured = {"source": "file", "path": path_from(config, export), **proposal.settings}
    elif access:
        home, token, token_file = access
        proposal = Proposal(home.settings, home.reasons, home.doubts)
        # The token stays out of the file, and is not saved before it has been tried.
        text = settings_text(site, {**home.settings, "token": token}, {}, weather)
        proposal.values = trial(settings_from(tomllib.loads(text), config, None, {}).sites[0])
        config.parent.mkdir(parents=True, exist_ok=True)
        if token_file is None:
            save_token(token_file := config.parent / TOKEN_FILE, token)
        measured = {**home.settings, "token_file": path_from(config, token_file)}
    text = settings_text(site, measured, proposal.reasons, weather)
    settings_from(tomllib.loads(text), config, None, {})
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_text(text, encoding="utf-8")

    lines = [f"Wrote {config}."]
    if measured:
        start = text.index("[sites.measurements]")
        lines += ["", text[start : text.index("\n\n", start)], "", account(site, proposal)]
    doubts = [f"{finding.message} {finding.remedy}" for finding in doubts_about(site)]
    return "\n".join([*lines, *(f"Note: {doubt}" for doubt in doubts + proposal.doubts)])


def settle(export: Path, site: Site, given: Given) -> Proposal:
    """Settings for the export. On a terminal, what they cannot settle is asked."""
    answered: dict[str, Any] = {}
    while True:
        try:
            proposal = propose(export.expanduser().absolute(), site, {**given, **answered})
        except UndecidedError as error:
            texts = [answer.text for answer in error.answers]
            asks = prompts.on_terminal()
            if not (picked := prompts.choose(error.question, texts, error.several) if asks else []):
                raise
            answered |= _combined([error.answers[index].given for index in picked])
        except InputError as error:
            keys = [
                k for k in MeasurementFile.model_fields if k not in ("source", "path", "columns")
            ]
            remedy = str(error).partition(". ")[2]
            if options := [option_of(key) for key in keys if re.search(rf"\b{key}\b", remedy)]:
                raise InputError(f"{error}\nTo init, give that as {' or '.join(options)}") from None
            raise
        else:
            if answered:
                print(f"\nThose answers as options: {as_options(answered)}", file=sys.stderr)
            return proposal


def _combined(answers: list[Given]) -> dict[str, Any]:
    """One answer that adds up the parts which several name."""
    combined: dict[str, Any] = {}
    for answer in answers:
        for key, value in answer.items():
            if isinstance(value, list):
                value = list(dict.fromkeys([*combined.get(key, []), *value]))
            elif isinstance(value, dict):
                value = _combined([combined.get(key, {}), value]) if key in combined else value
            combined[key] = value
    return combined


def home_assistant_token(file: Path | None) -> str:
    """From the file, or else `HASS_TOKEN`, or else a hidden prompt."""
    if file:
        return read_text(file.expanduser(), "Correct --token-file").strip()
    if token := os.environ.get("HASS_TOKEN", "").strip():
        return token
    where = "Home Assistant makes one under your profile, Security, Long-lived access tokens"
    if not prompts.on_terminal():
        raise InputError(f"--home-assistant needs --token-file, or HASS_TOKEN. {where}")
    print(f"{where}.", file=sys.stderr)
    return getpass.getpass("Token (it stays hidden): ").strip()


def save_token(path: Path, token: str) -> None:
    """For its owner's eyes only, whatever was there before."""
    path.unlink(missing_ok=True)
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(f"{token}\n")


def trial(site: Site) -> Hourly:
    """The site's measurements, read as the daemon will."""
    return joined(read_measurements(Request(site, now())))


def account(site: Site, proposal: Proposal) -> str:
    """What was chosen and what was left out, how much was read, and a typical day."""
    lines = []
    for title, items in (("Chosen", proposal.chosen), ("Left out", proposal.left_out)):
        more = [f"and {len(items) - SHOWN} more"] * (len(items) > SHOWN)
        lines += [f"{title}:", *(f"  {item}" for item in items[:SHOWN] + more)] if items else []
    hours = proposal.values.hours[~np.isnan(proposal.values["power_kw"])]
    if not len(hours):
        return "\n".join(lines)
    first, last = (day_of(hour, site.zone) for hour in hours[[0, -1]])
    lines += [
        "",
        *typical_day(site, proposal.values.between(hours[-1] - 30 * 24 + 1, hours[-1] + 1)),
    ]
    return "\n".join([*lines, "", f"Read {len(hours):,} hours of power from {first} to {last}."])


def typical_day(site: Site, measured: Hourly) -> list[str]:
    """Lines that draw the median of each local hour against that of a clear sky."""
    known = ~np.isnan(measured["power_kw"])
    clear = clear_sky_power(site, sky_over(site, measured.start, measured.end))[known]
    clock = np.array([instant_of(h).astimezone(site.zone).hour for h in measured.hours[known]])
    own, sunny = (
        np.array([np.median(kw[clock == hour]) if hour in clock else 0 for hour in range(24)])
        for kw in (measured["power_kw"][known], clear)
    )
    top = max(own.max(), sunny.max(), 1e-9)
    lines = ["A typical day: # is measured, . is the rest of a clear sky's"]
    for row in range(PICTURE_ROWS, 0, -1):
        height = top * (row - 0.5) / PICTURE_ROWS
        marks = np.where(own >= height, "##", np.where(sunny >= height, "..", "  "))
        scale = f"{float(f'{top:.3g}'):,.10g} kW" if row == PICTURE_ROWS else ""
        lines.append(f"{scale:>12} |{''.join(marks)}".rstrip())
    ticks = "".join(f"{hour:<6}" for hour in range(0, 25, 3))
    return [*lines, f"{'':13}+{'-' * 48}", f"{'':14}{ticks}".rstrip() + f" h, {site.timezone}"]
