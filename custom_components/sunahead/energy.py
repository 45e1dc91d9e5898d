"""The Energy dashboard's solar forecast."""

from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant

from .periods import to_json


async def async_get_solar_forecast(hass: HomeAssistant, config_entry_id: str) -> dict[str, dict[str, float]] | None:
    entry = hass.config_entries.async_get_entry(config_entry_id)
    if entry is None or entry.state is not ConfigEntryState.LOADED or not entry.runtime_data.periods:
        return None
    return {"wh_hours": to_json(entry.runtime_data.periods)}
