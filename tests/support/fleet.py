"""Models to push, and an agent that answers the broker while a test runs the operator's commands."""

import json
import threading
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue

import numpy as np
from nacl.signing import SigningKey

from sunahead.base.times import DAY, HOUR, iso
from sunahead.config.file import parse_config
from sunahead.models import envelope, model_file
from sunahead.models.polynomial import Polynomial
from sunahead.storage.database import Database
from sunahead.storage.stored_reading import StoredReading
from sunahead.updates import trust
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.fleet.keys import SECRET_PREFIX, FleetKey
from sunahead_trainer.history.load import History
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.simulation.generated import generate
from sunahead_trainer.training.power import train
from support.needs import LONG_TIMEOUT_SECONDS, eventually
from support.sites import SITE, SITE_TOML, START
from support.stepped import SteppedAgent

KEY, OTHER_KEY = (FleetKey(SigningKey(bytes([number]) * 32)) for number in (1, 2))
KEY_FILE = SECRET_PREFIX + "01" * 32
TRUSTING = f'[model]\ntrusted_keys = ["{KEY.public}"]\nlearn = false\n'
DAYS = 18
NOW = START + DAYS * DAY
ROW_SECONDS = 900


@cache
def generated_readings():
    """Generated readings from `START` until three days after `NOW`."""
    return generate(SITE, START, days=DAYS + 3, row_seconds=ROW_SECONDS)


@cache
def _fitted():
    config, history = parse_config(SITE_TOML, Path("c.toml")), History(Path("generated"), generated_readings(), ())
    return train(config, history, START + 15 * DAY, make_recipe(optimizer="least-squares"), silent)


def good_model(name="good", site=SITE, **changes):
    """The file of a well-trained model. Each name gives the same forecasts under another id."""
    content = {k: v for k, v in json.loads(_fitted().text).items() if k not in ("id", "site")}
    return envelope.seal(site, content | {"training": content["training"] | {"name": name}} | changes)


def flat_model(index, site=SITE, until=START):
    """The file of a valid model that always forecasts one clear-sky index."""
    model = _fitted().model
    constant = Polynomial(np.full((1, 3), len(model.inputs)), np.array([index]))
    anchors = tuple(replace(anchor, predictor=constant) for anchor in model.anchors)
    model = replace(model, family="polynomial", anchors=anchors, training={"until": iso(until)})
    return model_file.render(model, site, np.tile(model.scaler.usual, (len(anchors), 1)))


def id_of(text):
    return json.loads(text)["id"]


def signed(text, sequence, key=KEY, site="roof"):
    """The `model/set` payload that installs a model file."""
    return key.sign(trust.bytes_to_sign(site, sequence, model_text=text))


def fill_store(folder, series):
    """Put readings into a storage directory's database, as already sent."""
    with closing(Database(folder)) as database:
        database.add(StoredReading(reading, sent=True) for reading in series)


class TrustingAgent(SteppedAgent):
    """An agent in this process that has generated readings up to `NOW` in its store, and trusts `KEY`."""

    def __init__(self, folder, subscriber, port, more=TRUSTING, days=1):
        self.subscriber = subscriber
        fill_store(folder / "state ?#", generated_readings().between(NOW - days * DAY, NOW))
        super().__init__(folder, port, NOW, average=ROW_SECONDS, more=more)

    def send(self, payload):
        """Publish an update, and return the `model/state` that answers it."""
        seen = len(self.subscriber.on("model/state"))
        self.subscriber.client.publish("sunahead/roof/model/set", payload, qos=1, retain=True)
        return self.wait_for("model/state", lambda state: state["update"] == trust.digest(payload), seen)

    def wait_for(self, name, condition, seen=0):
        """Run until a payload after the first `seen` on a topic meets the condition, and return the latest such."""
        return eventually(lambda: self.agent.step() or [*filter(condition, self.subscriber.payloads(name)[seen:])])[-1]

    def status(self):
        """Return a status that is made now. It is marked, to tell it from those still on their way."""
        self.wait_until_online()
        seen = len(self.subscriber.on("status"))
        self.agent.reload_problem = mark = f"mark {seen}"
        self.agent.publish_soon()
        self.agent.step()
        self.agent.reload_problem = None
        return self.wait_for("status", lambda status: status["config"]["problem"] == mark, seen)

    def feed(self, hours):
        """Run for some hours, with the generated readings put straight into the store."""
        for _ in range(hours):
            for reading in generated_readings().between(self.clock.true_time, self.clock.true_time + HOUR):
                self.agent._store.add(reading, self.clock.monotonic())
            self.clock.true_time += HOUR
            for _ in range(4):
                self.agent.step()

    def skip(self, hours):
        """As `feed`, but in one step, which is much quicker."""
        start = self.clock.true_time
        for reading in generated_readings().between(start, start + hours * HOUR):
            self.agent._store.add(reading, self.clock.monotonic())
        self.clock.true_time += hours * HOUR
        self.agent.step()

    def restart(self):
        self.stop()
        self.start()


class BackgroundAgent:
    """A `TrustingAgent` that runs in a thread of its own. No other thread may touch its database."""

    def __init__(self, make):
        self._calls = SimpleQueue()
        self.stepped, self.is_awake = None, True
        threading.Thread(target=self._serve, daemon=True).start()
        self.stepped = self.do(make)
        self._await("online")

    def do(self, work, *arguments):
        """Call a function in the agent's thread, and return its result."""
        self._calls.put((done := Future(), work, arguments))
        return done.result(LONG_TIMEOUT_SECONDS)

    def sleep(self):
        """Stop the agent, and wait until the broker says that it is offline."""
        self.is_awake = False
        self.do(self.stepped.stop)
        self._await("offline")

    def wake(self):
        """Start the agent again, and wait until it has subscribed and is online."""
        self.do(self.stepped.start)
        self.is_awake = True
        self._await("online")

    def close(self):
        if self.is_awake:
            self.sleep()
        self.stepped.pty.close()
        self._calls.put((None, None, None))

    def _await(self, availability):
        eventually(lambda: self.stepped.subscriber.texts("roof/availability")[-1:] == [availability])

    def _serve(self):
        while True:
            try:
                done, work, arguments = self._calls.get(timeout=0.01)
            except Empty:
                if self.stepped and self.is_awake:
                    self.stepped.agent.step()
                continue
            if not done:
                return
            try:
                done.set_result(work(*arguments))
            except BaseException as error:  # noqa: BLE001
                done.set_exception(error)
