"""For commands that publish and leave: knowing that the broker has taken it all."""

import time

from sunahead.config import Config
from sunahead.errors import SunaheadError
from sunahead.mqtt.link import Link

PATIENCE_SECONDS = 10.0


def settle(config: Config, link: Link, otherwise: str) -> None:
    """`otherwise` starts the message if the broker refuses or stays silent."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    done = link.flush()
    while not done.wait(0.02) and not link.problem and time.monotonic() < deadline:
        pass
    if link.problem or not done.is_set():
        problem = link.problem or "does not answer; check host and port"
        raise SunaheadError(f"{otherwise}: broker {config.broker.host}:{config.broker.port}: {problem}")
