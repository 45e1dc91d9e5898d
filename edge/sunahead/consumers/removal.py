"""`sunahead ha-remove`: take the site's device out of Home Assistant, with or without an agent."""

from contextlib import closing

from sunahead.config import Config
from sunahead.consumers import home_assistant
from sunahead.errors import SunaheadError
from sunahead.mqtt.client import Connector, Message
from sunahead.mqtt.link import Link
from sunahead.mqtt.settling import settle

FAILURE = "the device was not removed"


def remove(config: Config) -> None:
    discovery = home_assistant.discovery_topic(config)
    with closing(Link(Connector(config.broker, "", will=None))) as link:
        # The device goes first, or its entities would try to read the empty messages.
        for topic in (discovery, *map(config.topic, home_assistant.TOPICS)):
            link.publish(Message(topic, b"", retain=True))
        settle(config, link, FAILURE)
        # MQTT 3.1.1 reports no refusal, so look. The broker answers in order, so one more message is the wait.
        link.subscribe(discovery)
        link.publish(Message(topic, b"", retain=True))
        settle(config, link, FAILURE)
        if (left := link.take(discovery)) and left.payload:
            raise SunaheadError(f"{FAILURE}: the broker still holds {discovery}; check its access rules")
    print(f"Cleared {discovery}, which removes the device from Home Assistant.")
    if "home_assistant" in config.consumers:
        print(f"The agent will announce it again, unless {config.path} has home_assistant = false under [consumers].")
