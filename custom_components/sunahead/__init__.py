"""Sunahead for Home Assistant: it keeps a site's forecasts from MQTT, and gives them to the Energy dashboard."""

from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import ConfigEntryNotReady

from .const import CONF_PREFIX, CONF_SITE
from .keeper import ForecastKeeper, store_of


async def async_setup_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    if not await mqtt.async_wait_for_mqtt_client(hass):
        raise ConfigEntryNotReady("Set up the MQTT integration, with the broker that the agent uses")
    keeper = entry.runtime_data = ForecastKeeper(store_of(hass, entry))
    await keeper.async_load()
    topic = f"{entry.data[CONF_PREFIX]}/{entry.data[CONF_SITE]}/forecast"
    entry.async_on_unload(await mqtt.async_subscribe(hass, topic, keeper.receive, qos=1, encoding=None))
    return True


async def async_unload_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    await entry.runtime_data.async_close()
    return True


async def async_remove_entry(hass: HomeAssistant, entry: ConfigEntry) -> None:
    await store_of(hass, entry).async_remove()
