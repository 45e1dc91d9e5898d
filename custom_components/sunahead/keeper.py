"""Keep what was forecast, across restarts. The agent's own message holds only the time to come."""

import logging
from typing import Any

from homeassistant.components.mqtt import ReceiveMessage
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.storage import Store

from .const import DOMAIN
from .periods import HOUR, Periods, from_json, merged, parse_forecast, to_json

_LOGGER = logging.getLogger(__name__)

STORE_VERSION = 1
SAVE_DELAY_SECONDS = HOUR  # SD cards wear. Home Assistant also saves when it stops


def store_of(hass: HomeAssistant, entry: ConfigEntry) -> Store:
    return Store(hass, STORE_VERSION, f"{DOMAIN}.{entry.entry_id}")


class ForecastKeeper:
    """One site's `periods`: the latest forecast, and before it what was forecast for the past."""

    def __init__(self, store: Store) -> None:
        self.periods: Periods = {}
        self._store = store
        self._is_save_due = False
        self._has_warned = False
        self._is_closed = False

    async def async_load(self) -> None:
        if content := await self._store.async_load():
            try:
                self.periods = from_json(content["wh_hours"])
            except (ValueError, LookupError, TypeError, AttributeError):
                _LOGGER.warning("%s is damaged, so past hours have no forecast", self._store.path)

    async def async_close(self) -> None:
        self._is_closed = True
        await self._store.async_save(self._content())

    @callback
    def receive(self, message: ReceiveMessage) -> None:
        """An empty payload only clears the topic. After that or a wrong one, the last forecast stays."""
        if not message.payload or self._is_closed:
            return
        try:
            self.periods = merged(self.periods, parse_forecast(message.payload))
        except ValueError as error:
            if not self._has_warned:
                _LOGGER.warning("Ignored the message on %s: %.200s", message.topic, error)
            self._has_warned = True
            return
        self._has_warned = False
        if not self._is_save_due:  # asking again would put the save off
            self._is_save_due = True
            self._store.async_delay_save(self._content, SAVE_DELAY_SECONDS)

    @callback
    def _content(self) -> dict[str, Any]:
        self._is_save_due = False
        return {"wh_hours": to_json(self.periods)}
