"""Read and check the config file, which serves both commands. See docs/config.md."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import InputError, excerpt, nearest_word
from sunahead.base.files import read_text
from sunahead.base.nesting import MAX_DEPTH, is_toml_too_deep
from sunahead.base.site import Site
from sunahead.base.times import HOUR, MINUTE, STEP_MINUTES
from sunahead.config.arrays import read_arrays
from sunahead.config.typing_slips import invisible_in, slip_at
from sunahead.forecast.days import MAX_DAYS, MIN_DAYS
from sunahead.mqtt.settings import BrokerSettings, SiteTopics
from sunahead.outputs.consumers.catalogue import CONSUMERS, ON_BY_DEFAULT
from sunahead.outputs.consumers.settings import ConsumerSettings
from sunahead.sources.device import Device, read_devices
from sunahead.storage.store import StorageSettings
from sunahead.updates import trust
from sunahead.weather.settings import PROVIDERS, WeatherSettings, check_url
from sunahead.web.settings import WebSettings, read_web

MAX_BYTES = 64 * 1024
MAX_LINE_LENGTH = 2000
HOST_NAME = r"([\w-]{1,63}\.)*[\w-]{1,63}\.?"
IPV6_ADDRESS = r"[\da-fA-F.]*(:[\da-fA-F.]*){2,}(%\w+)?"
ZONE_NAME = r"[A-Za-z][\w+-]*(/[A-Za-z][\w+-]*){0,4}"
SECTIONS = {
    "site": ("id", "latitude", "longitude", "timezone", "capacity_w"),
    "forecast": ("step_minutes", "issue_every_seconds", "days"),
    "readings": ("average_seconds",),
    "storage": ("directory", "keep_days"),
    "model": ("path", "radiation_path", "trusted_keys", "learn"),
    "mqtt": ("host", "port", "prefix", "username", "password_file", "tls", "ca_file", "cert_file", "key_file"),
    "weather": ("provider", "url"),
    "web": ("listen",),
    "consumers": (*CONSUMERS, "discovery_prefix"),
}


@dataclass(frozen=True)
class Config:
    """A whole config file. The layers below see only their own parts of it."""

    path: Path
    site: Site
    step_seconds: int
    issue_every_seconds: int
    forecast_days: int
    average_seconds: int
    storage: StorageSettings
    model_path: Path | None
    radiation_model_path: Path | None
    trusted_keys: tuple[str, ...]
    learn: bool
    broker: BrokerSettings
    weather: WeatherSettings | None
    web: WebSettings | None
    enabled_consumers: tuple[str, ...]
    discovery_prefix: str
    devices: tuple[Device, ...]

    @property
    def topics(self) -> SiteTopics:
        return SiteTopics(self.broker.prefix, self.site.id)

    @property
    def consumers(self) -> ConsumerSettings:
        return ConsumerSettings(self.enabled_consumers, self.topics, self.discovery_prefix)

    @property
    def quantities(self) -> set[str]:
        """What the devices are expected to measure."""
        return {name for device in self.devices for name in device.quantities}

    def topic(self, name: str) -> str:
        return self.topics.of(name)

    def check_trusted_keys(self) -> None:
        """Refuse an entry that is not a public key. The message does not show it, since it might be a private one."""
        for number, key in enumerate(self.trusted_keys, start=1):
            if not trust.is_public_key(key):
                raise InputError(
                    f"{self.path}: [model]: entry {number} of trusted_keys is not a public key; give the line that "
                    f"sunahead-trainer keygen printed, which is {trust.KEY_PREFIX} and 64 hex digits"
                )


def load_config(path: Path) -> Config:
    text = read_text(path, MAX_BYTES, "a config")
    try:
        return parse_config(text, path)
    except InputError as error:
        if hint := invisible_in(str(error)):
            raise InputError(f"{error} ({hint})") from None
        raise


def parse_config(text: str, path: Path) -> Config:
    """Parse a config's text. `path` is where it is, or will be: relative paths start from that folder."""
    root = _read_toml(text, path)
    sections = {
        name: CheckedMapping(root.values.get(name, {}), f"{path}: [{name}]").allow(keys)
        for name, keys in SECTIONS.items()
    }
    folder = path.absolute().parent
    step_minutes = sections["forecast"].integer("step_minutes", 5, 60, default=15)
    if step_minutes not in STEP_MINUTES:
        sections["forecast"].fail(f"step_minutes must be 5, 10, 15, 30 or 60, not {step_minutes}")
    site = _read_site(sections["site"], root)
    broker = _read_broker(sections["mqtt"], folder)
    return Config(
        path=path,
        site=site,
        step_seconds=step_minutes * MINUTE,
        issue_every_seconds=sections["forecast"].integer("issue_every_seconds", 1, 24 * HOUR, default=60),
        forecast_days=sections["forecast"].integer("days", MIN_DAYS, MAX_DAYS, default=MIN_DAYS),
        average_seconds=sections["readings"].integer("average_seconds", 1, HOUR, default=60),
        storage=StorageSettings(
            directory=_read_path(sections["storage"], "directory", folder) or Path("/var/lib/sunahead"),
            keep_days=sections["storage"].integer("keep_days", 62, 3660, default=1830),
        ),
        model_path=_read_path(sections["model"], "path", folder),
        radiation_model_path=_read_path(sections["model"], "radiation_path", folder),
        trusted_keys=sections["model"].texts("trusted_keys", default=[]),
        learn=sections["model"].flag("learn", default=True),
        broker=broker,
        weather=_read_weather(sections["weather"]) if "weather" in root else None,
        web=read_web(sections["web"]),
        enabled_consumers=tuple(name for name in CONSUMERS if sections["consumers"].flag(name, name in ON_BY_DEFAULT)),
        discovery_prefix=_read_topic(sections["consumers"], "discovery_prefix", "homeassistant"),
        devices=read_devices(root, folder),
    )


def _read_toml(text: str, path: Path) -> CheckedMapping:
    text = re.sub(r"\r\n?", "\n", text)
    if is_toml_too_deep(text) or max(map(len, text.split("\n"))) > MAX_LINE_LENGTH:
        raise InputError(
            f"{path}: is nested too deeply (over {MAX_DEPTH}) or has a line over {MAX_LINE_LENGTH} characters"
        )
    try:
        root = CheckedMapping(tomllib.loads(text), str(path))
    except ValueError as error:
        remedy = slip_at(text, str(error)) or "compare it with config.example.toml"
        raise InputError(f"{path}: is not valid TOML: {error}; {remedy}") from None
    for section, keys in SECTIONS.items():
        if strays := [key for key in keys if key in root]:
            root.fail(f"{strays[0]} is outside its section; put it under [{section}]")
    root.allow([*SECTIONS, "array", "device"])
    if "site" not in root:
        root.fail(f"[site] is missing; add it, with {', '.join(SECTIONS['site'])}")
    return root


def _read_path(section: CheckedMapping, key: str, folder: Path) -> Path | None:
    """A path, relative to the config's folder so that it does not matter where a command is started."""
    if key not in section:
        return None
    try:
        return folder / Path(section.text(key)).expanduser()
    except RuntimeError:
        section.fail(f"{key} names a home folder that does not exist; give the full path")


def _read_topic(section: CheckedMapping, key: str, default: str) -> str:
    topic = section.text(key, default)
    if len(topic) > 200 or not topic.isprintable() or not re.fullmatch(r"[^$/+#][^/+#]*(/[^/+#]+)*", topic):
        section.fail(f"{key} {excerpt(topic)} is not a topic; leave out + and #, a leading $ and empty levels")
    return topic


def _read_site(section: CheckedMapping, root: CheckedMapping) -> Site:
    site_id = section.text("id")
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", site_id):
        section.fail(f"id {excerpt(site_id)} is used in topics; use up to 64 letters, digits, - and _")
    latitude = section.number("latitude", -90, 90)
    longitude = section.number("longitude", -180, 180)
    timezone = _read_timezone(section)
    capacity_w = section.number("capacity_w", 1, 1e10)
    return Site(site_id, latitude, longitude, timezone, capacity_w, read_arrays(root, capacity_w))


def _read_timezone(section: CheckedMapping) -> ZoneInfo:
    name = section.text("timezone")
    try:
        if not re.fullmatch(ZONE_NAME, name):  # zoneinfo tries to import each part of a name that it cannot find
            raise ValueError(name)
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        example = nearest_word(name, available_timezones()) or "Europe/London"
        section.fail(f'unknown timezone {excerpt(name)}; use a name from the tz database, such as "{example}"')


def _read_weather(section: CheckedMapping) -> WeatherSettings:
    url = check_url(section.values.get("url", WeatherSettings.url), f"{section.location}: url")
    return WeatherSettings(section.choice("provider", PROVIDERS, WeatherSettings.provider), url)


def _read_broker(section: CheckedMapping, folder: Path) -> BrokerSettings:
    files = {key: _read_path(section, key, folder) for key in ("password_file", "ca_file", "cert_file", "key_file")}
    has_certificates = bool(files["ca_file"] or files["cert_file"])
    tls = section.flag("tls", default=has_certificates)
    if has_certificates and not tls:
        section.fail("certificates are given but tls is false; remove one or the other")
    for key, needed in (("password_file", "username"), ("key_file", "cert_file")):
        if key in section and needed not in section:
            section.fail(f"{key} is given without {needed}; add it")

    host = section.text("host", BrokerSettings.host)
    if not re.fullmatch(f"{HOST_NAME}|{IPV6_ADDRESS}", host):
        section.fail(f"host {excerpt(host)} must be a bare name or address; the port has its own key")
    return BrokerSettings(
        host=host,
        port=section.integer("port", 1, 65535, default=8883 if tls else BrokerSettings.port),
        prefix=_read_topic(section, "prefix", BrokerSettings.prefix),
        username=section.text("username") if "username" in section else None,
        tls=tls,
        **files,
    )
