"""The daemon's HTTP API."""

from __future__ import annotations

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import aiohttp
from homeassistant.const import CONF_TOKEN, CONF_URL
from homeassistant.core import HomeAssistant
from homeassistant.helpers.aiohttp_client import async_get_clientsession

DOMAIN = "pvdaemon"
CONF_SITE = "site"
TIMEOUT = aiohttp.ClientTimeout(total=20)


class DaemonError(Exception):
    """The daemon gave no answer that can be used."""


class TokenError(DaemonError):
    """The daemon wants another token."""


async def get(hass: HomeAssistant, settings: Mapping[str, Any], path: str) -> dict[str, Any] | None:
    """The answer of a route under /api/v1. None if the daemon has no such site or forecast."""
    url, token = settings[CONF_URL], settings.get(CONF_TOKEN)
    try:
        async with async_get_clientsession(hass).get(
            f"{url}/api/v1/{path}",
            headers={"Authorization": f"Bearer {token}"} if token else None,
            timeout=TIMEOUT,
            allow_redirects=False,
        ) as response:
            if response.status == HTTPStatus.UNAUTHORIZED:
                raise TokenError(f"{url} refused the token")
            if response.status not in (HTTPStatus.OK, HTTPStatus.NOT_FOUND):
                raise DaemonError(f"{url} answered {response.status}")
            answer = await response.json()
    except (aiohttp.ContentTypeError, ValueError):
        answer = None
    except (aiohttp.ClientError, TimeoutError):
        raise DaemonError(f"{url} cannot be reached") from None
    if not isinstance(answer, dict):
        raise DaemonError(f"{url} does not answer as pvdaemon does")
    return answer if response.status == HTTPStatus.OK else None
