"""What a subscriber can tell of the agent: which readings came, in what order, and whether each forecast is valid."""

import json
from collections import Counter

import numpy as np
from paho.mqtt.client import MQTTMessage

from sunahead.base.times import DAY, from_iso
from support.brokers import Subscriber
from support.sites import SITE
from support.stepped import interval_number


class MessageChecker:
    """Checks messages as they come. It keeps counts, and the latest payload on each topic."""

    def __init__(self, subscriber: Subscriber, intervals: int) -> None:
        self.arrived = np.full(intervals, False)
        self.counts: Counter[str] = Counter()
        self.latest: dict[str, bytes] = {}
        self._newest = -1
        subscriber.client.on_message = self._check

    def _check(self, _client: object, _userdata: object, message: MQTTMessage) -> None:
        name = message.topic.removeprefix(f"sunahead/{SITE.id}/")
        self.counts[name] += 1
        self.latest[name] = message.payload
        if name == "forecast":
            forecast = json.loads(message.payload)
            self.counts["invalid"] += not is_valid(forecast)
            self.counts["with weather"] += forecast["basis"]["outside_forecast"] == "used"
        if name == "readings":
            reading = json.loads(message.payload)
            if reading["ghi_wm2"] is not None:
                self._record_arrival(interval_number(reading))

    def _record_arrival(self, number: int) -> None:
        if number < self._newest and not self.arrived[number]:
            self.counts["out of order"] += 1
        self.arrived[number] = True
        self._newest = max(number, self._newest)


def is_valid(forecast: dict) -> bool:
    slots = forecast["slots"]
    issued = from_iso(forecast["issued_at"])
    return (
        from_iso(slots[0]["start"]) <= issued < from_iso(slots[0]["end"])
        and from_iso(slots[-1]["end"]) >= max(issued + DAY, SITE.local_midnight(issued, 2))
        and [slot["end"] for slot in slots[:-1]] == [slot["start"] for slot in slots[1:]]
        and all(0 <= slot["p10_w"] <= slot["power_w"] <= slot["p90_w"] <= SITE.capacity_w for slot in slots)
        and not any(slot["p90_w"] for slot in slots if "T00:" in slot["start"])
    )
