"""The agent as a long-running process: signals, reloads and the watchdog."""

import faulthandler
import logging
import signal
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from sunahead.agent.allocator import HeapTrimmer
from sunahead.agent.loop import Agent, availability, fixed_settings
from sunahead.agent.systemd import SystemdNotifier
from sunahead.base.clock import Clock, SimulatedClock, SystemClock
from sunahead.base.errors import InputError, SunaheadError
from sunahead.base.files import lock_directory
from sunahead.config.file import Config, load_config
from sunahead.config.models import ConfiguredModels, ModelsByPath, load_models
from sunahead.mqtt.connection import BrokerConnection
from sunahead.mqtt.connector import Connector
from sunahead.updates.model_store import ModelStore

log = logging.getLogger(__name__)

SIMULATED_LOGIN_SECONDS = 10


@dataclass(frozen=True)
class Setup:
    """All that is read from the user's files, and so all that can be wrong with them."""

    config: Config
    models: ConfiguredModels
    connector: Connector

    @classmethod
    def read(cls, path: Path, old: "Setup | None" = None) -> "Setup":
        """`old` is the setup that is running, if this is a reload."""
        config = load_config(path)
        config.check_trusted_keys()
        # A fixed id lets the broker drop the dead connection after a power cut before its will can overwrite "online".
        connector = Connector(config.broker, client_id=config.topic("agent"), will=availability(config, online=False))
        return cls(config, load_models(config, _stand_ins(config, old)), connector)

    def needs_restart_after(self, old: "Setup") -> bool:
        """Whether ports and connections must be opened anew. That is worth avoiding: it restarts some loggers."""
        has_new_credentials = self.connector.credentials_hash != old.connector.credentials_hash
        return has_new_credentials or fixed_settings(self.config) != fixed_settings(old.config)


def _stand_ins(config: Config, old: Setup | None) -> ModelsByPath:
    """The model files that the agent can do without, each with what takes its place if it cannot be loaded.

    The forecast of power needs no radiation model, and at a site that is pushed to, [model] path is only a fallback.
    """
    paths = [config.radiation_model_path]
    if ModelStore(config.storage.directory).has_ledger():
        paths.append(config.model_path)
    if old is None:
        return {path: None for path in paths if path}
    # A file that a reload names for the first time is meant to be used, so that one must load.
    is_same_site = config.site == old.config.site
    return {path: model if is_same_site else None for path, model in old.models.by_path.items() if path in paths}


class Service:
    """Runs an agent until SIGTERM or SIGINT, and reloads its config on SIGHUP."""

    def __init__(self, config_path: Path, simulator: Path | None) -> None:
        self._should_stop = False
        self._should_reload = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        self._setup = Setup.read(config_path)
        self._clock: Clock = SimulatedClock(simulator) if simulator else SystemClock()
        self._systemd = SystemdNotifier()
        self._heap = HeapTrimmer(self._clock.monotonic())

    def run(self) -> None:
        faulthandler.enable()  # the watchdog's SIGABRT then shows where the agent was stuck
        while not self._should_stop:
            config = self._setup.config
            with ExitStack() as stack:
                stack.enter_context(lock_directory(config.storage.directory))
                connection = stack.enter_context(closing(BrokerConnection(self._setup.connector)))
                if not config.devices:
                    log.warning("%s has no [[device]], so forecasts will rest on no readings", config.path)
                if isinstance(self._clock, SimulatedClock):  # or simulated hours would pass during the login
                    connection.wait_until(connection.online.is_set, SIMULATED_LOGIN_SECONDS)
                agent = stack.enter_context(closing(Agent(config, self._setup.models, connection, self._clock)))
                log.info(
                    "site %s: model %s, publishing under %s", config.site.id, agent.base_model.id, config.topic("")
                )
                self._loop(agent, connection)

    def _loop(self, agent: Agent, connection: BrokerConnection) -> None:
        """Return when it is time to stop, or to start again with other connections."""
        agent.step()
        self._systemd.notify("READY=1")
        while agent.wait(self._systemd.ping_seconds) and not self._should_stop:
            if self._should_reload and not self._reload(agent):
                return
            began = time.thread_time()
            agent.step()
            self._heap.after_step(time.thread_time() - began, self._clock.monotonic())
            if not connection.is_alive():
                raise SunaheadError("the MQTT thread is dead or stuck; stopping, so that the service is started again")
            self._systemd.ping()
        self._should_stop = True
        self._systemd.notify("STOPPING=1")

    def _reload(self, agent: Agent) -> bool:
        """Read the config again. Returns whether this agent can go on. A config that is wrong changes nothing."""
        self._should_reload = False
        old = self._setup
        try:
            self._setup = Setup.read(old.config.path, old)
        except InputError as error:
            log.error("not reloaded, and running as before: %s", error)
            agent.reload_problem = str(error)
            agent.publish_soon()
            return True
        log.info("reloaded %s", old.config.path)
        if self._setup.needs_restart_after(old):
            return False
        agent.reload_problem = None
        agent.configure(self._setup.config, self._setup.models)
        return True

    def _on_signal(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self._should_reload = True
        else:
            self._should_stop = True
