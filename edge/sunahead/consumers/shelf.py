"""The consumers' retained messages."""

from collections.abc import Iterable

from sunahead.mqtt import payloads
from sunahead.mqtt.client import Message
from sunahead.mqtt.link import Link


class Shelf:
    """What the broker already holds is not sent again, unless that is asked for."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._held: dict[str, Message] = {}

    def put(self, topic: str, payload: object) -> bool:
        """Whether it was news."""
        message = Message(topic, payloads.encode(payload), retain=True)
        if is_news := message != self._held.get(topic):
            self._held[topic] = message
            self._link.publish(message)
        return is_news

    def repeat(self, topics: Iterable[str]) -> None:
        for topic in topics:
            if message := self._held.get(topic):
                self._link.publish(message)

    def clear(self, topic: str) -> None:
        self._held.pop(topic, None)
        self._link.publish(Message(topic, b"", retain=True))
