"""A message from the broker ends the loop's wait."""

import select
from contextlib import closing

from support.brokers import Subscriber
from support.needs import TIMEOUT_SECONDS, eventually
from support.sites import START
from support.stepped import SteppedAgent


def test_a_received_message_ends_the_wait_until_the_next_step(tmp_path, broker):
    with Subscriber(broker.port) as operator, closing(SteppedAgent(tmp_path, broker.port, START)) as stepped:

        def is_woken(seconds):
            """Whether anything that `Agent.wait` hands to its clock is readable, or becomes so."""
            stepped.clock.wait = lambda ports, _: bool(select.select(ports, [], [], seconds)[0])
            return stepped.agent.wait()

        eventually(lambda: operator.on("availability"))  # which follows its subscriptions
        assert not is_woken(0)
        operator.publish("sunahead/roof/model/get", '{"request": "a"}')
        assert is_woken(TIMEOUT_SECONDS)
        stepped.agent.step()
        assert not is_woken(0)
        assert operator.latest("model/file")["request"] == "a"
