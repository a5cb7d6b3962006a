"""Asking a provider for JSON: retries, quota, cool-off, and errors that say what to do."""

from __future__ import annotations

import json
import random
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pvdaemon.errors import SourceError
from pvdaemon.sources.contract import Request
from pvdaemon.sources.providers.ledger import CoolOff, Quota, stamp, turn, window_end
from pvdaemon.sources.providers.transfer import Answer, NoAnswerError, get

ATTEMPTS = 3
BACKOFF_SECONDS = 0.5
COOL_OFF_SECONDS = 60
LONGEST_COOL_OFF_SECONDS = 300
"""Asking now and then costs next to nothing, and a quota may be lifted early."""
WINDOWS = {"Minutely": "minute", "Hourly": "hour", "Daily": "day", "Monthly": "month"}
BARE_NAN = re.compile(rb"(?<=[:,\[])\s{0,9}-?(?:nan|inf)(?=\s{0,9}[,\]}])")


def _document(body: bytes) -> Any:
    """The JSON value. A bare `nan`, which Open-Meteo's older servers write, counts as null."""
    try:
        return json.loads(body)
    except ValueError:
        return json.loads(BARE_NAN.sub(b"null", body))


class RefusedError(SourceError):
    """The provider objects to the settings. Other feeds can go on, so it is no `InputError`."""


@dataclass(frozen=True)
class Endpoint:
    provider: str
    url: str
    request: Request
    timeout_seconds: float
    remedies: Mapping[int, str] = field(default_factory=dict)
    """What to change, by the status of a refusal."""
    quota: Quota | None = None
    secret: str = field(default="", repr=False)

    def __str__(self) -> str:
        return f"{self.provider} at {self.url}"

    def ask(
        self,
        query: Mapping[str, str],
        headers: Mapping[str, str] | None = None,
        cost: float = 1,
        backfill: bool = False,
        long_lead: bool = False,
    ) -> tuple[Answer, Any]:
        """The answer and its JSON, which is None for "not modified"."""
        cool_off = CoolOff(self.request, self.url)
        pause = 0.0
        for attempt in range(ATTEMPTS):
            time.sleep(pause)
            pause = BACKOFF_SECONDS * 2**attempt * random.uniform(0.5, 1.5)
            try:
                answer = self._send(query, headers or {}, cost, backfill, long_lead, cool_off)
            except NoAnswerError as error:
                problem, tolerated = f"{self} {error}", 1
                continue
            if answer.status in (200, 203, 304):
                try:
                    document = None if answer.status == 304 else _document(answer.body)
                except (ValueError, RecursionError):
                    problem = f"{self} answered with something other than JSON: {self._why(answer)}"
                else:
                    cool_off.end()
                    return answer, document
            else:
                problem = f"{self} answered {answer.status}: {self._why(answer)}"
            # The fault may lie with this one place, so it takes several to give up on the rest.
            tolerated = 3
            if answer.status == 429:
                pause = self._throttled(answer, problem, cool_off, may_wait=backfill)
            elif 300 <= answer.status < 500 and answer.status != 408:
                remedy = self.remedies.get(answer.status, "Check url")
                raise RefusedError(f"{problem}. {remedy}")
        cool_off.start(problem, COOL_OFF_SECONDS, after_failures=tolerated)
        raise SourceError(problem)

    def _send(
        self,
        query: Mapping[str, str],
        headers: Mapping[str, str],
        cost: float,
        backfill: bool,
        long_lead: bool,
        cool_off: CoolOff,
    ) -> Answer:
        cool_off.check()
        if self.quota is None:
            return get(self.url, query, headers, self.timeout_seconds)
        scratch = self.request.scratch
        self.quota.spend(scratch, cost, backfill, long_lead)
        with turn(scratch if self.quota.serial else None, self.quota.name, self.timeout_seconds):
            cool_off.check()
            return get(self.url, query, headers, self.timeout_seconds)

    def _throttled(self, answer: Answer, problem: str, cool_off: CoolOff, may_wait: bool) -> float:
        """The seconds to wait before another attempt, if waiting is in order."""
        now, why = time.time(), self._why(answer)
        seconds: float = COOL_OFF_SECONDS
        if window := WINDOWS.get(why.partition(" ")[0]):
            seconds = window_end(window, now) - now
        elif re.fullmatch(r"[0-9]{1,6}", after := answer.headers.get("Retry-After", "")):
            seconds = int(after)
        elif "concurrent" in why.lower():
            return random.uniform(1, 3)
        if may_wait and seconds <= 60:
            return seconds + random.random()
        problem += f". Requests resume at {stamp(now + seconds)}"
        cool_off.start(problem, min(seconds, LONGEST_COOL_OFF_SECONDS))
        raise SourceError(problem)

    def _why(self, answer: Answer) -> str:
        """The provider's own words: short, on one line, and without the key."""
        text = answer.body[:4000].decode(errors="replace")
        try:
            body = json.loads(text)
            text = str(body.get("reason") or body.get("detail") or body.get("description") or text)
        except (ValueError, AttributeError, RecursionError):
            pass
        text = re.sub(r"apikey=[^&\s]+", "apikey=***", text)
        if self.secret:
            text = text.replace(self.secret, "***")
        words = "".join(c if c.isprintable() else " " for c in text).split()
        return " ".join(words)[:200].rstrip(".") or "no reason given"
