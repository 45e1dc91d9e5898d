"""`sunahead ha-remove`: take the site's device out of Home Assistant, with or without an agent."""

import time
from contextlib import closing

from sunahead.config import Config
from sunahead.consumers import home_assistant
from sunahead.errors import SunaheadError
from sunahead.mqtt.client import Connector, Message
from sunahead.mqtt.link import Link

PATIENCE_SECONDS = 10.0


def remove(config: Config) -> None:
    discovery = home_assistant.discovery_topic(config)
    with closing(Link(Connector(config.broker, "", will=None))) as link:
        # The device goes first, or its entities would try to read the empty messages.
        for topic in (discovery, *map(config.topic, home_assistant.TOPICS)):
            link.publish(Message(topic, b"", retain=True))
        _settle(config, link)
        link.subscribe(discovery)  # MQTT 3.1.1 reports no refusal, so look
        _settle(config, link)
        if (left := link.take(discovery)) and left.payload:
            raise _failure(config, f"still holds {discovery}; check its access rules")
    print(f"Cleared {discovery}, which removes the device from Home Assistant.")
    if "home_assistant" in config.consumers:
        print(f"The agent will announce it again, unless {config.path} has home_assistant = false under [consumers].")


def _settle(config: Config, link: Link) -> None:
    """A broker answers in order, so once it has taken one more message it has dealt with all before it."""
    delivered, deadline = link.delivered, time.monotonic() + PATIENCE_SECONDS
    link.publish(Message(config.topic("check"), b""))
    while link.delivered == delivered and not link.problem and time.monotonic() < deadline:
        time.sleep(0.02)
    if (problem := link.problem) or link.delivered == delivered:
        raise _failure(config, problem or "does not answer; check host and port")


def _failure(config: Config, problem: str) -> SunaheadError:
    return SunaheadError(f"the device was not removed: broker {config.broker.host}:{config.broker.port}: {problem}")
