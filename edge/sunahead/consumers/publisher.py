"""Publishes what each consumer reads, and clears what one that is switched off has left on the broker."""

from collections.abc import Mapping
from typing import Any

from sunahead.config import Config
from sunahead.consumers import emhass, evcc, home_assistant
from sunahead.consumers.announcer import Announcer
from sunahead.consumers.curves import Curve
from sunahead.consumers.shelf import Shelf
from sunahead.forecast import Forecast
from sunahead.mqtt.link import Link
from sunahead.readings.series import Reading
from sunahead.times import MINUTE, floor

# By their keys in [consumers].
FEEDS = {"home_assistant": home_assistant.FEEDS, "evcc": evcc.FEEDS, "emhass": emhass.FEEDS}
# Curves are large, and their readers look no more often. Every local midnight falls on a multiple of this.
REVIEW_SECONDS = 5 * MINUTE


class Consumers:
    def __init__(self, config: Config, link: Link) -> None:
        self._config, self._link, self._shelf = config, link, Shelf(link)
        self._feeds = [feed for name in config.consumers for feed in FEEDS[name]]
        self._sent: dict[str, tuple[Curve, int]] = {}
        self._reviewed: tuple[object, ...] = ()
        self._discovery = home_assistant.discovery_topic(config)
        self._announcer = Announcer(config, link, self._shelf) if "home_assistant" in config.consumers else None
        unused = [feed.name for feeds in FEEDS.values() for feed in feeds if feed not in self._feeds]
        if not self._announcer:
            unused += [home_assistant.STATE, home_assistant.MEASURED]
            link.subscribe(self._discovery)
        for name in unused:
            self._shelf.clear(config.topic(name))

    def tend(self, monotonic: float, reading: Reading | None) -> None:
        """At every turn of the agent, with the interval that has just ended, if any."""
        if self._announcer:
            self._announcer.tend(monotonic, reading)
        # Cleared only if found: it is outside the site's topics, and a broker that forbids it would refuse for ever.
        elif (found := self._link.take(self._discovery)) and found.payload:
            self._shelf.clear(self._discovery)

    def publish(self, forecast: Forecast, status: Mapping[str, Any]) -> None:
        """With each forecast."""
        whole = Curve.of(forecast)
        if self._announcer:
            self._announcer.publish(forecast, whole, status)
        if (
            occasion := (floor(forecast.issued, REVIEW_SECONDS), forecast.model, forecast.basis.readings)
        ) != self._reviewed:
            self._reviewed = occasion
            self._review(whole, forecast.issued)

    def _review(self, whole: Curve, now: int) -> None:
        site = self._config.site
        for feed in self._feeds:
            curve, sent = feed.cut(site, whole, now), self._sent.get(feed.name)
            if not sent or feed.is_due(site, curve, sent[0], abs(now - sent[1])):
                self._sent[feed.name] = curve, now
                self._shelf.put(self._config.topic(feed.name), feed.payload(site, curve))
