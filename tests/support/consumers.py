"""What a consumer sees of an agent, and Home Assistant's part in reading it."""

import json
import re
import runpy
import shutil
import subprocess
from contextlib import closing, contextmanager
from functools import cache
from itertools import count
from types import SimpleNamespace

from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment
from jsonschema import Draft202012Validator

from sunahead.base.times import from_iso
from sunahead.mqtt.message import Message
from support.brokers import Subscriber
from support.needs import ROOT, TIMEOUT_SECONDS, eventually, skip_missing
from support.stepped import SteppedAgent

DISCOVERY = "homeassistant/device/sunahead_roof/config"
INTEGRATION = ROOT / "custom_components" / "sunahead"
periods = SimpleNamespace(**runpy.run_path(str(INTEGRATION / "periods.py")))  # its package needs Home Assistant
_template = cache(ImmutableSandboxedEnvironment(undefined=StrictUndefined).from_string)
_marks = count()


@cache
def schema(name):
    """The validator for a topic's documented JSON schema."""
    text = (ROOT / "docs" / "schemas" / f"{name.replace('/', '-')}.json").read_text()
    return Draft202012Validator(json.loads(text))


class ObservedAgent:
    """An agent in this process, and a subscriber to all that it publishes."""

    def __init__(self, stepped, subscriber):
        self.stepped, self.subscriber = stepped, subscriber

    def settle(self):
        """Run a loop iteration, and wait until every retained message so far is acknowledged and has arrived."""
        mark = Message("sunahead/roof/mark", b"%d" % next(_marks), retain=True)
        self.stepped.wait_until_online()
        self.stepped.agent.step()
        assert self.stepped.connection.publish(mark).wait(TIMEOUT_SECONDS)
        eventually(lambda: mark.payload in self.sent(mark.topic))
        return self

    def restart(self, *changes):
        """Restart the agent, with each (old, new) text replaced in the config."""
        self.stepped.stop()
        text = self.stepped.config.path.read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        self.stepped.config.path.write_text(text)
        self.stepped.start()
        return self.settle()

    def sent(self, topic):
        """The raw payloads so far on a topic, given in full or relative to the site's."""
        return [m.payload for m in list(self.subscriber.messages) if m.topic in (topic, f"sunahead/roof/{topic}")]

    def last(self, topic):
        return json.loads(self.sent(topic)[-1])

    def entities(self):
        """Each discovered entity's state, and its attributes under `KEY attributes`."""
        found = {}
        for key, entity in self.last(DISCOVERY)["components"].items():
            found[key] = _template(entity["value_template"]).render(value_json=self.last(entity["state_topic"]))
            if topic := entity.get("json_attributes_topic"):
                template = _template(entity.get("json_attributes_template", "{{ value_json | tojson }}"))
                found[f"{key} attributes"] = json.loads(template.render(value_json=self.last(topic)))
        return found


@contextmanager
def observed_agent(folder, broker, start, **options):
    """A `ObservedAgent` whose clock stands at `start`, with its first forecast delivered."""
    with (
        Subscriber(broker.port) as subscriber,
        closing(SteppedAgent(folder, broker.port, from_iso(start), **options)) as stepped,
    ):
        yield ObservedAgent(stepped, subscriber).settle()


def emhass_recipe(source, broker_port=None, web_port=None, emhass_port=None, wait_seconds=10):
    """Run the manual's script with the source "mqtt" or "http", on the tests' ports. Returns its exit status."""
    if not (shutil.which("mosquitto_sub") and shutil.which("curl")):
        skip_missing("mosquitto_sub or curl")
    section = (ROOT / "docs/consumers.md").read_text().partition("## EMHASS")[2]
    script, http_line = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[:2]
    if source == "http":
        script = re.sub(r"^body=.*\n", lambda _: http_line, script, flags=re.MULTILINE)
    changes = {
        "-h localhost": f"-h 127.0.0.1 -p {broker_port}",
        "-W 10": f"-W {wait_seconds}",
        "localhost:8080": f"127.0.0.1:{web_port}",
        "localhost:5000": f"127.0.0.1:{emhass_port}",
    }
    for old, new in changes.items():
        script = script.replace(old, new)
    assert "localhost" not in script
    return subprocess.run(["sh", "-c", script], timeout=TIMEOUT_SECONDS).returncode


def retained(broker):
    """The topics that a new subscriber is given."""
    with Subscriber(broker.port) as late:
        late.publish("sunahead/roof/end")
        eventually(lambda: late.on("end"))
        return {message.topic for message in late.messages if message.retain}
