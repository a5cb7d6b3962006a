"""Start a real Home Assistant for the tests: `python launch.py FOLDER PORT`, in its own venv.

It runs the core, the recorder, the APIs and the Energy integration, and leaves out the front end,
discovery and the cloud. It listens on loopback and reaches no other host: the two look-ups that
would are replaced, and any further attempt is refused and written to FOLDER/refused.
"""

import asyncio
import json
import signal
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

LOOPBACK = ("127.0.0.1", "::1", "localhost")
INTEGRATIONS = ("homeassistant", "http", "recorder", "api", "config", "sensor", "energy")


def keep_to_loopback(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else LOOPBACK[0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host not in LOOPBACK:
        with (FOLDER / "refused").open("a") as refused:
            print(event, host, file=refused)
        raise PermissionError(f"{event} {host} is not on loopback")


def replace_look_ups():
    from aiohttp import ThreadedResolver
    from homeassistant.components.network import util
    from homeassistant.helpers import aiohttp_client

    class WithoutMulticast(ThreadedResolver):
        real_close = ThreadedResolver.close

    util.async_get_source_ip = lambda target_ip: LOOPBACK[0]
    aiohttp_client._async_make_resolver = lambda hass: WithoutMulticast()


async def seed(hass, plan):
    """Record past states, and let the recorder compile its statistics from them."""
    from homeassistant.components.recorder import get_instance
    from homeassistant.components.recorder.tasks import StatisticsTask

    recorder = get_instance(hass)
    for second, entity, state, attributes in plan["states"]:
        hass.states.async_set(entity, state, attributes, timestamp=second)
    await hass.async_block_till_done()
    await recorder.async_block_till_done()
    for second in range(*plan["compile"], 300):
        recorder.queue_task(StatisticsTask(datetime.fromtimestamp(second, UTC), False))
    await recorder.async_block_till_done()


async def confirm_the_address(hass):
    """Newer versions go back to every interface unless the settings of `http` are confirmed."""
    try:
        from homeassistant.components.http.config import async_get_and_load_store
    except ImportError:
        return
    store = await async_get_and_load_store(hass)
    if store.pending:
        await store.async_promote_pending()


async def new_token(hass):
    user = await hass.auth.async_create_user("Tests", group_ids=["system-admin"])
    refresh = await hass.auth.async_create_refresh_token(
        user,
        client_name="pvdaemon",
        token_type="long_lived_access_token",
        access_token_expiration=timedelta(days=1),
    )
    return hass.auth.async_create_access_token(refresh)


async def main():
    from homeassistant import bootstrap, config_entries, core, loader, setup
    from homeassistant.core_config import async_process_ha_core_config
    from homeassistant.helpers.recorder import async_initialize_recorder

    plan = json.loads((FOLDER / "plan.json").read_text())
    config = {
        "homeassistant": plan["place"],
        "http": {"server_host": [LOOPBACK[0]], "server_port": PORT},
        "recorder": {"commit_interval": 0, "auto_purge": False},
    }
    replace_look_ups()
    hass = core.HomeAssistant(str(FOLDER))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    await bootstrap.async_enable_logging(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    await async_process_ha_core_config(hass, config["homeassistant"])
    async_initialize_recorder(hass)
    entries = hass.config_entries.async_domains()
    for domain in (*INTEGRATIONS, *entries):
        assert await setup.async_setup_component(hass, domain, config), domain
    await hass.async_start()
    await confirm_the_address(hass)
    if not (FOLDER / "token").exists():
        await seed(hass, plan)
        (FOLDER / "token").write_text(await new_token(hass))
    stopping = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    (FOLDER / "ready").touch()
    await stopping.wait()
    await hass.async_stop()


if __name__ == "__main__":
    FOLDER, PORT = Path(sys.argv[1]), int(sys.argv[2])
    sys.addaudithook(keep_to_loopback)
    asyncio.run(main())
