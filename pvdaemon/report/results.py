"""The output folder of a backtest, filled a site at a time so that a fleet fits in memory."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, TextIO

from markupsafe import Markup

from pvdaemon import __version__
from pvdaemon.backtest.measures import NORMALISATIONS
from pvdaemon.backtest.plan import Plan, Replay
from pvdaemon.backtest.scores import Calendar, site_scores
from pvdaemon.backtest.tables import replay_rows, write_updates
from pvdaemon.config import Site
from pvdaemon.errors import InputError
from pvdaemon.forecast import quantile_name
from pvdaemon.publishing.rows import write_csv
from pvdaemon.report.page import DETAILED_SITES, Headline, headline_of, report_html, site_section
from pvdaemon.sources.weather import feeds_of

FILES = ("forecasts.csv", "scores.json", "report.html")
INTRADAY_FILE = "intraday.csv"


class Results:
    """Earlier results in the folder stay as they are until `finish`."""

    def __init__(self, folder: Path, plan: Plan, sites: Sequence[Site]) -> None:
        self.folder, self.plan = folder, plan
        self.names = (*FILES, INTRADAY_FILE) if plan.intraday else FILES
        levels = {level for site in sites for level in plan.applied_to(site).models.quantiles}
        self.quantiles = [quantile_name(level) for level in levels]
        self.headlines: list[Headline] = []
        self.sections: dict[str, Markup] = {}
        self.failed: dict[str, str] = {}
        self.credits: dict[str, str] = {}

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                self._files = {name: self._open(name, stack) for name in self.names}
            except OSError as error:
                raise InputError(
                    f"--out: cannot write to {self.folder}: {error.strerror}. Name another folder."
                ) from None
            self._cleanup = stack.pop_all()
        self.csv, self.json, self.html = (self._files[name] for name in FILES)
        write_csv(self.csv, [], self.quantiles)
        if self.plan.intraday:
            write_updates(self._files[INTRADAY_FILE], [])
        about = {
            "format": 1,
            "pvdaemon": __version__,
            "from": self.plan.first.isoformat(),
            "to": self.plan.last.isoformat(),
            "retrain": self.plan.retrain.value,
            "blind": self.plan.blind,
            "normalisations": NORMALISATIONS,
            **({"step_minutes": self.plan.step_minutes} if self.plan.step_minutes < 60 else {}),
        }
        self.json.write(json.dumps(about).removesuffix("}") + ',\n"sites": {')
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _open(self, name: str, stack: ExitStack) -> TextIO:
        if (self.folder / name).is_dir():
            raise InputError(f"--out: {self.folder / name} is a folder. Move it, or name another.")
        path = self.folder / f"{name}.partial"
        file = path.open("w", encoding="utf-8", newline="")
        stack.callback(path.unlink, missing_ok=True)
        return stack.enter_context(file)

    def add(self, replay: Replay) -> dict[str, Any]:
        """Returns the site's scores."""
        plan, site, calendar = self.plan, replay.site, Calendar(replay)
        scores = site_scores(replay, calendar)
        section, text = site_section(replay, calendar, scores), json.dumps(scores, allow_nan=False)
        table = io.StringIO()
        write_csv(table, replay_rows(replay), self.quantiles)

        # Only now, so that a site that fails leaves nothing half-written.
        self.csv.write(table.getvalue().partition("\n")[2])
        if plan.intraday:
            write_updates(self._files[INTRADAY_FILE], replay.updates, header=False)
        self.json.write(f"{',' * bool(self.headlines)}\n{json.dumps(site.id)}: {text}")
        self.headlines.append(headline_of(replay, scores))
        self.sections[site.id] = section
        worst = sorted(self.headlines, key=lambda head: head.rank)[:DETAILED_SITES]
        self.sections = {head.site: self.sections[head.site] for head in worst}
        feeds = feeds_of(site) if isinstance(site, Site) else ()
        self.credits |= {feed.attribution: feed.link for feed in feeds if feed.attribution}
        return scores

    def finish(self) -> None:
        self.json.write(f'\n}},\n"failed": {json.dumps(self.failed)}}}\n')
        self.html.write(
            report_html(self.plan, self.headlines, self.sections, self.failed, self.credits)
        )
        for file in self._files.values():
            file.close()
        for name in self.names:
            (self.folder / f"{name}.partial").replace(self.folder / name)
