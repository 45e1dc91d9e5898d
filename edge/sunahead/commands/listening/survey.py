"""`probe --topic`: show what is on the broker, so that a source's topic and fields can be found."""

import math
import re
import time
from contextlib import closing, suppress
from queue import Empty, SimpleQueue

from sunahead.base.errors import InputError, SunaheadError, excerpt
from sunahead.commands.listening.payloads import list_numbers, payload_text, shortened
from sunahead.mqtt.connector import Connector
from sunahead.mqtt.message import Message
from sunahead.mqtt.session import BrokerSession
from sunahead.mqtt.settings import BrokerSettings
from sunahead.protocols.mqtt import MAX_TOPIC_LENGTH

MAX_TOPICS = 100
MAX_WAIT_SECONDS = 0.2
_TOPIC_FILTER = re.compile(r"((\+|[^+#/]*)/)*(\+|#|[^+#/]*)")


class TopicSurvey:
    """Keeps the lines for each topic's retained message and first live one, until there are too many topics."""

    def __init__(self) -> None:
        self.lines: SimpleQueue[str] = SimpleQueue()
        self.topics: set[str] = set()
        self.is_full = False
        self._seen: set[tuple[str, bool]] = set()

    def receive(self, message: Message) -> None:
        """Called in paho's thread."""
        if message.topic not in self.topics and len(self.topics) >= MAX_TOPICS:
            self.is_full = True
        elif (message.topic, message.retain) not in self._seen:
            self._seen.add((message.topic, message.retain))
            self.topics.add(message.topic)
            self.lines.put(_describe(message))


def check_filter(topic_filter: str) -> None:
    is_text = 0 < len(topic_filter) <= MAX_TOPIC_LENGTH and topic_filter.isprintable()
    if not is_text or not _TOPIC_FILTER.fullmatch(topic_filter):
        rule = "+ stands for one whole level, and # for all the rest, as in 'tele/+/SENSOR' or 'solar/#'"
        raise InputError(f"--topic {excerpt(topic_filter)} is not a topic filter; {rule}")


def survey(broker: BrokerSettings, topic_filter: str, seconds: float | None) -> None:
    """Print topics as they come, until Ctrl-C or for `seconds`. Fails if none came."""
    found = TopicSurvey()
    with closing(BrokerSession(Connector(broker))) as session, suppress(KeyboardInterrupt):
        session.connection.subscribe(topic_filter, found.receive, qos=0)
        end = time.monotonic() + (math.inf if seconds is None else seconds)
        while time.monotonic() < end and not found.is_full:
            with suppress(Empty):
                print(found.lines.get(timeout=MAX_WAIT_SECONDS), flush=True)
    while not found.lines.empty():
        print(found.lines.get())
    if not found.topics:
        remedy = session.connection.problem or "widen the filter, listen longer with --seconds, or check access rules"
        raise SunaheadError(f"broker {broker.address}: nothing came on {excerpt(topic_filter)}; {remedy}")
    if found.is_full:
        print(f"\nThese are the first {MAX_TOPICS} topics; narrow the filter to see the others")


def _describe(message: Message) -> str:
    kind = "retained" if message.retain else "live"
    line = f"{kind:8}  {shortened(message.topic)}  {payload_text(message.payload)}"
    numbers = list_numbers(message.payload)
    return f"{line}\n{'':8}  numbers at {numbers}" if numbers else line
