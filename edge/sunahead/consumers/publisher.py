"""Publishes what each consumer reads."""

from collections.abc import Mapping
from typing import Any

from sunahead.config import Config
from sunahead.forecast import Forecast
from sunahead.mqtt.link import Link
from sunahead.readings.series import Reading


class Consumers:
    def __init__(self, config: Config, link: Link) -> None:
        self._config, self._link = config, link

    def tend(self, monotonic: float, reading: Reading | None) -> None:
        """At every turn of the agent, with the interval that has just ended, if any."""

    def publish(self, forecast: Forecast, status: Mapping[str, Any]) -> None:
        """With each forecast."""
