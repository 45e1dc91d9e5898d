"""The config's [web] section."""

import ipaddress
import re
from dataclasses import dataclass

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import excerpt

LOOPBACK = "127.0.0.1"
USUAL_LISTEN = f"{LOOPBACK}:8080"
MAX_PORT = 65535


@dataclass(frozen=True)
class WebSettings:
    """Where the agent listens. `host` is an IP address, so that listening never waits for a name server."""

    host: str
    port: int

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def listen(self) -> str:
        return f"[{self.host}]:{self.port}" if self.is_ipv6 else f"{self.host}:{self.port}"

    @property
    def url(self) -> str:
        """The page's address on this machine."""
        is_everywhere = ipaddress.ip_address(self.host).is_unspecified
        return f"http://localhost:{self.port}/" if is_everywhere else f"http://{self.listen}/"


def read_web(section: CheckedMapping) -> WebSettings | None:
    """None unless `listen` is set."""
    if "listen" not in section:
        return None
    listen = section.values["listen"]
    try:
        return _parse_listen(listen)
    except (ValueError, TypeError):
        examples = f'"{USUAL_LISTEN}" for this machine alone, or "0.0.0.0:8080" for the whole network'
        section.fail(f"listen is {excerpt(listen)}; give an IP address and a port: {examples}")


def _parse_listen(listen: str) -> WebSettings:
    match = re.fullmatch(r"([^:]+|\[[\w:.]+]):([0-9]{1,5})", listen)
    if not match or not 0 < int(match[2]) <= MAX_PORT:
        raise ValueError(listen)
    host = LOOPBACK if match[1].lower() == "localhost" else match[1].strip("[]")
    return WebSettings(str(ipaddress.ip_address(host)), int(match[2]))
