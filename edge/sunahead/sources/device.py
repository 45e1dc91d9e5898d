"""A device's settings, and how they are read from the [[device]] tables of the config."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import excerpt, suggest
from sunahead.base.quantities import CURTAILED
from sunahead.base.times import DAY
from sunahead.protocols.catalogue import PROTOCOLS, load_protocol
from sunahead.protocols.contract import (
    BAUD_RANGE,
    ENERGY,
    DeviceProtocol,
    PolledProtocol,
    SerialSettings,
    SubscribedProtocol,
)
from sunahead.protocols.keys import read_parity
from sunahead.protocols.modbus import tcp
from sunahead.protocols.modbus.unit import TCP_SCHEME, UnitProtocol

SERIAL_KEYS = ("baud", "parity", "data_bits", "stop_bits")
COMMON_KEYS = ("name", "port", "protocol", *SERIAL_KEYS, "poll_seconds", "hold_seconds", "quantities", "power_from")
MEASURE_OF_POWER_FROM = {"power": "power_w", "energy": ENERGY}
MAX_DEVICES = 64
_NETWORK_PORT = re.compile(r"(?P<scheme>socket|tcp)://(?P<host>[^/?#\s]+?)(?::(?P<number>\d{1,5}))?")


@dataclass(frozen=True)
class Device:
    """One configured instrument.

    `quantities` are expected of it. `extras` are taken if it turns out to have them, as no other device gives them.
    `port` is empty for a device on the broker. `hold_seconds` is how long a value stands, if it stands at all.
    """

    name: str
    port: str
    protocol: DeviceProtocol
    serial_settings: SerialSettings
    poll_seconds: float
    hold_seconds: float | None
    quantities: tuple[str, ...]
    extras: tuple[str, ...]
    power_from_energy: bool
    gives_curtailed: bool

    @property
    def is_network(self) -> bool:
        return self.port.startswith(("socket://", TCP_SCHEME))

    @property
    def is_modbus_tcp(self) -> bool:
        return self.port.startswith(TCP_SCHEME)

    @property
    def topic(self) -> str | None:
        return self.protocol.topic if isinstance(self.protocol, SubscribedProtocol) else None

    @property
    def caution(self) -> str | None:
        return self.protocol.caution if "power_w" in self.quantities else None

    @property
    def bus_address(self) -> tuple[str, str] | None:
        return self.protocol.bus_address if isinstance(self.protocol, PolledProtocol) else None

    @property
    def wanted_measures(self) -> tuple[str, ...]:
        names = self.quantities + self.extras + ((CURTAILED,) if self.gives_curtailed else ())
        return tuple(ENERGY if name == "power_w" and self.power_from_energy else name for name in names)


def read_devices(root: CheckedMapping, folder: Path) -> tuple[Device, ...]:
    """Read and check every [[device]]. A relative port starts from `folder`."""
    if isinstance(root.values.get("device"), dict):
        root.fail("[device] needs double brackets: write [[device]]")
    tables = root.tables("device") if root.values.get("device") else []
    if len(tables) > MAX_DEVICES:
        root.fail(f"has {len(tables)} devices; one agent reads at most {MAX_DEVICES}")
    devices: list[Device] = []
    for table in tables:
        if name := table.values.get("name"):  # errors then name the device, instead of numbering it
            table = CheckedMapping(table.values, f"{root.location}: device {excerpt(name)}")
        device = _read_device(table, folder)
        for other in devices:
            _check_no_conflict(table, device, other)
        devices.append(device)
    taken = {name for device in devices for name in device.quantities}
    for index, device in enumerate(devices):
        devices[index] = replace(device, extras=tuple(name for name in device.extras if name not in taken))
    return tuple(devices)


def _check_no_conflict(table: CheckedMapping, device: Device, other: Device) -> None:
    name = excerpt(other.name)
    if device.name == other.name:
        table.fail("the name is used twice; give each device its own")
    if device.topic and device.protocol == other.protocol:
        table.fail(f"reads the same value as {name}, which would count it twice; give each its own topic or fields")
    if device.port and device.port == other.port:
        if not device.bus_address or not other.bus_address or device.bus_address[0] != other.bus_address[0]:
            table.fail(f"shares its port with {name}; only Modbus and SunSpec units, or SDI-12 sensors, can do that")
        if device.bus_address == other.bus_address:
            _, address = device.bus_address
            table.fail(f"{address} on this port is already {name}; give each device its own, or join the two tables")
        if device.serial_settings != other.serial_settings and not device.is_network:
            table.fail(
                f"is set to {device.serial_settings}, but {name} on the same port to {other.serial_settings}; "
                "set the devices alike, and give both the same baud, parity and stop_bits"
            )
    if shared := set(device.quantities) & set(other.quantities) - {"power_w"}:
        table.fail(f"{min(shared)} already comes from {name}; list what to take from each in quantities = [...]")


def _read_device(table: CheckedMapping, folder: Path) -> Device:
    protocol_class = load_protocol(table.choice("protocol", PROTOCOLS, default="line"))
    for key in table.values:
        if key in COMMON_KEYS + protocol_class.KEYS:
            continue
        if owners := [f'"{name}"' for name in PROTOCOLS if key in load_protocol(name).KEYS]:
            table.fail(f"{key} needs protocol = {' or '.join(owners)}; set that, or remove the key")
    table.allow(COMMON_KEYS + protocol_class.KEYS)
    port = _read_port(table, protocol_class, folder)
    name = table.text("name")
    protocol = protocol_class.from_config(table)

    options = [option for option, measure in MEASURE_OF_POWER_FROM.items() if measure in protocol.measures]
    power_from = table.choice("power_from", MEASURE_OF_POWER_FROM, default=options[0] if options else "power")
    if "power_from" in table and power_from not in options:
        table.fail(f"power_from is {excerpt(power_from)}, which this device does not give; remove the key")
    taken = _read_quantities(table, protocol)
    return Device(
        name=name,
        port=port,
        protocol=protocol,
        serial_settings=_read_serial_settings(table, protocol.default_serial_settings),
        poll_seconds=table.number("poll_seconds", 0.1, 3600, default=protocol.POLL_SECONDS),
        hold_seconds=table.number("hold_seconds", 0.1, DAY) if "hold_seconds" in table else protocol.HOLD_SECONDS,
        quantities=tuple(name for name in taken if name != CURTAILED),
        extras=() if "quantities" in table else protocol.discoverable,
        power_from_energy=power_from == "energy",
        gives_curtailed=CURTAILED in protocol.measures and (CURTAILED in taken or "power_w" in taken),
    )


def _read_quantities(table: CheckedMapping, protocol: DeviceProtocol) -> tuple[str, ...]:
    """What to take from a device. Besides quantities that may be `curtailed`, which comes with its power anyway."""
    offered = list(dict.fromkeys("power_w" if measure == ENERGY else measure for measure in protocol.measures))
    taken = tuple(dict.fromkeys(table.texts("quantities", default=offered)))
    if not taken:
        table.fail("quantities is empty; name what to take from the device, or remove the key")
    possible = [*offered, *protocol.discoverable]
    for quantity in taken:
        if quantity not in possible:
            table.fail(f"quantities: this device does not give {excerpt(quantity)}; {suggest(quantity, possible)}")
    return taken


def _read_port(table: CheckedMapping, protocol_class: type[DeviceProtocol], folder: Path) -> str:
    """Read a port, and spell it so that the devices on one port have the same."""
    if issubclass(protocol_class, SubscribedProtocol):
        if strays := [key for key in ("port", *SERIAL_KEYS) if key in table]:
            table.fail(f"a device on the broker has no {strays[0]}; remove the key. The broker is set under [mqtt]")
        return ""
    port = table.text("port")
    if "://" not in port:
        return str(folder / port)
    match = _NETWORK_PORT.fullmatch(port)
    is_modbus_tcp = port.startswith(TCP_SCHEME)
    number = int(match["number"] or (tcp.DEFAULT_PORT if is_modbus_tcp else 0)) if match else 0
    if not match or not 0 < number < 65536 or (is_modbus_tcp and not re.fullmatch(r"[\w.-]+|\[.+\]", match["host"])):
        table.fail(f"port {excerpt(port)} must be a path, tcp://host:port or socket://host:port")
    if is_modbus_tcp and not issubclass(protocol_class, UnitProtocol):
        table.fail(f'{TCP_SCHEME} is Modbus TCP, for protocol = "modbus" or "sunspec"; for raw bytes, use socket://')
    host = match["host"] if "%" in match["host"] else match["host"].lower()  # an interface's name keeps its case
    return f"{match['scheme']}://{host}:{number}"


def _read_serial_settings(table: CheckedMapping, defaults: SerialSettings) -> SerialSettings:
    return SerialSettings(
        baud=table.integer("baud", *BAUD_RANGE, default=defaults.baud),
        parity=read_parity(table, defaults.parity),
        data_bits=table.integer("data_bits", 7, 8, default=defaults.data_bits),
        stop_bits=table.integer("stop_bits", 1, 2, default=defaults.stop_bits),
    )
