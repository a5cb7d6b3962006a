"""Asking for the daemon's address and token, and for which of its sites."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

import voluptuous as vol
from homeassistant.config_entries import ConfigEntry, ConfigFlow, ConfigFlowResult
from homeassistant.const import CONF_TOKEN, CONF_URL
from homeassistant.helpers.selector import TextSelector, TextSelectorConfig, TextSelectorType

from .api import CONF_SITE, DOMAIN, DaemonError, TokenError, get

DEFAULT_URL = "http://127.0.0.1:9750"
SECRET = TextSelector(TextSelectorConfig(type=TextSelectorType.PASSWORD))


def _schema(fields: dict[Any, Any]) -> Any:
    """A form's fields. Untyped, as newer versions put their own library in voluptuous' place."""
    return vol.Schema(fields)


def _is_plain(url: str) -> bool:
    try:
        parts = urlsplit(url)
        _ = parts.port  # raises ValueError unless it is a port
    except ValueError:
        return False
    extra = parts.username or parts.query or parts.fragment
    return parts.scheme in ("http", "https") and bool(parts.hostname) and not extra


class Flow(ConfigFlow, domain=DOMAIN):
    _connection: dict[str, str]
    _sites: list[str]

    async def async_step_user(self, user_input: dict[str, str] | None = None) -> ConfigFlowResult:
        if user_input is None:
            return self._form("user", DEFAULT_URL)
        if error := await self._connect(user_input):
            return self._form("user", user_input[CONF_URL], error)
        only = {CONF_SITE: self._sites[0]} if len(self._sites) == 1 else None
        return await self.async_step_site(only)

    async def async_step_site(self, user_input: dict[str, str] | None = None) -> ConfigFlowResult:
        if user_input is None:
            schema = _schema({vol.Required(CONF_SITE): vol.In(self._sites)})
            return self.async_show_form(step_id="site", data_schema=schema)
        site = user_input[CONF_SITE]
        self._async_abort_entries_match({CONF_URL: self._connection[CONF_URL], CONF_SITE: site})
        return self.async_create_entry(title=site, data={**self._connection, CONF_SITE: site})

    async def async_step_reauth(self, entry_data: Mapping[str, Any]) -> ConfigFlowResult:
        return await self.async_step_reauth_confirm()

    async def async_step_reauth_confirm(
        self, user_input: dict[str, str] | None = None
    ) -> ConfigFlowResult:
        return await self._change("reauth_confirm", self._get_reauth_entry(), user_input)

    async def async_step_reconfigure(
        self, user_input: dict[str, str] | None = None
    ) -> ConfigFlowResult:
        return await self._change("reconfigure", self._get_reconfigure_entry(), user_input)

    async def _change(
        self, step: str, entry: ConfigEntry, answers: dict[str, str] | None
    ) -> ConfigFlowResult:
        """Give an entry another address or token. Its entities and their history stay."""
        if answers is None:
            return self._form(step, entry.data[CONF_URL])
        error = await self._connect(answers)
        if error or entry.data[CONF_SITE] not in self._sites:
            return self._form(step, answers[CONF_URL], error or "site_missing")
        return self.async_update_reload_and_abort(entry, data_updates=self._connection)

    async def _connect(self, answers: dict[str, str]) -> str | None:
        """List the daemon's sites. Returns the key of what is wrong, if anything is."""
        url = answers[CONF_URL].strip().rstrip("/")
        url = url if "://" in url else f"http://{url}"
        if not _is_plain(url):
            return "invalid_url"
        self._connection = {CONF_URL: url, CONF_TOKEN: answers.get(CONF_TOKEN, "").strip()}
        try:
            answer = await get(self.hass, self._connection, "sites") or {}
        except TokenError:
            return "invalid_auth"
        except DaemonError:
            return "cannot_connect"
        self._sites = sorted(site["id"] for site in answer.get("sites", ()))
        return None if self._sites else "cannot_connect"

    def _form(self, step: str, url: str, error: str | None = None) -> ConfigFlowResult:
        fields = {vol.Required(CONF_URL, default=url): str, vol.Optional(CONF_TOKEN): SECRET}
        return self.async_show_form(
            step_id=step, data_schema=_schema(fields), errors={"base": error} if error else None
        )
