"""The real Home Assistant on loopback, under its own Python. It answers each line of JSON with another.

    python home_assistant.py FOLDER BROKER_PORT HTTP_PORT

A line is the name of one of `Commands`, and its arguments. Only the parts that are tested are set up.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path
from unittest.mock import AsyncMock, patch

import aiohttp
from homeassistant import auth, bootstrap, core, loader
from homeassistant.config_entries import ConfigEntries
from homeassistant.core_config import async_process_ha_core_config
from homeassistant.helpers import recorder
from homeassistant.setup import async_setup_component

HOST = "127.0.0.1"


class Commands(logging.Handler):
    def __init__(self, hass, http_port):
        super().__init__(logging.WARNING)
        self.hass = hass
        self.http_port = http_port
        self.warnings = []

    def emit(self, record):
        self.warnings.append(f"{record.name}: {self.format(record)}")

    async def log(self):
        await self.hass.async_block_till_done()
        return self.warnings

    async def states(self):
        return {state.entity_id: {"state": state.state, **state.attributes} for state in self.hass.states.async_all()}

    async def add(self, domain, answers):
        """Go through a config flow. Returns the new entry's id, or else the errors or the reason."""
        flow = self.hass.config_entries.flow
        form = await flow.async_init(domain, context={"source": "user"})
        result = await flow.async_configure(form["flow_id"], answers)
        await self.hass.async_block_till_done()
        return result["result"].entry_id if "result" in result else result.get("errors") or result["reason"]

    async def entry(self, action, entry_id):
        """Reload, unload, set up or remove an entry. Returns its state."""
        await getattr(self.hass.config_entries, f"async_{action}")(entry_id)
        entry = self.hass.config_entries.async_get_entry(entry_id)
        return entry and entry.state.value

    async def websocket(self, message):
        """Ask as the dashboard does."""
        user = await self.hass.auth.async_create_system_user("test", group_ids=["system-admin"])
        token = self.hass.auth.async_create_access_token(await self.hass.auth.async_create_refresh_token(user))
        url = f"http://{HOST}:{self.http_port}/api/websocket"
        async with aiohttp.ClientSession() as session, session.ws_connect(url) as socket:
            await socket.receive_json()
            await socket.send_json({"type": "auth", "access_token": token})
            await socket.receive_json()
            await socket.send_json({"id": 1, **message})
            reply = await socket.receive_json()
        assert reply["success"], reply
        return reply["result"]


async def start(folder, broker_port, http_port):
    hass = core.HomeAssistant(folder)
    commands = Commands(hass, http_port)
    logging.getLogger().addHandler(commands)
    hass.config.skip_pip = True
    config = {"homeassistant": {}, "http": {"server_host": HOST, "server_port": http_port}, "recorder": {}}
    loader.async_setup(hass)
    hass.config_entries = ConfigEntries(hass, config)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    await async_process_ha_core_config(hass, {"time_zone": "Europe/London"})
    recorder.async_initialize_recorder(hass)
    domains = ["homeassistant", "http", "recorder", "sensor", "energy", *hass.config_entries.async_domains()]
    for domain in domains:
        assert await async_setup_component(hass, domain, config), (domain, commands.warnings)
    await hass.async_start()
    if "mqtt" not in domains:
        other_settings = {"set_client_cert": False, "set_ca_cert": "off"}
        await commands.add("mqtt", {"broker": HOST, "port": broker_port, "other_settings": other_settings})
    return commands


async def main(folder, broker_port, http_port):
    Path(folder, "configuration.yaml").touch()
    with patch("homeassistant.components.http.async_get_source_ip", AsyncMock(return_value=HOST)):
        commands = await start(folder, int(broker_port), int(http_port))
    while line := await asyncio.to_thread(sys.stdin.readline):
        name, *arguments = json.loads(line)
        print(json.dumps(await getattr(commands, name)(*arguments), default=str), flush=True)
    await commands.hass.async_stop()


asyncio.run(main(*sys.argv[1:]))
