"""The [[device]] tables of the config."""

import re
from dataclasses import dataclass
from pathlib import Path

from sunahead.devices.contract import DeviceProtocol
from sunahead.devices.line import Line
from sunahead.errors import excerpt
from sunahead.table import Table

PROTOCOLS: dict[str, type[DeviceProtocol]] = {"line": Line}
PARITIES = {"none": "N", "even": "E", "odd": "O"}
COMMON_KEYS = ("name", "port", "protocol", "baud", "parity", "data_bits", "stop_bits", "poll_seconds")


@dataclass(frozen=True)
class Device:
    name: str
    port: str
    protocol: DeviceProtocol
    baud: int = 9600
    parity: str = "N"
    data_bits: int = 8
    stop_bits: int = 1
    poll_seconds: float = 10.0

    @property
    def is_network(self) -> bool:
        return self.port.startswith("socket://")


def read_devices(root: Table, folder: Path) -> tuple[Device, ...]:
    if isinstance(root.values.get("device"), dict):
        root.fail("[device] needs double brackets: write [[device]]")
    devices: list[Device] = []
    for numbered in root.tables("device") if root.values.get("device") else []:
        name = numbered.values.get("name")
        table = Table(numbered.values, f"{root.place}: device {excerpt(name)}") if name else numbered
        device = _read_device(table, folder)
        for other in devices:
            if device.name == other.name:
                table.fail("the name is used twice; give each device its own")
            if device.port == other.port:
                table.fail(f"shares its port with {excerpt(other.name)}; put all of a port's fields in one device")
            if shared := set(device.protocol.quantities) & set(other.protocol.quantities):
                table.fail(f"{min(shared)} already comes from {excerpt(other.name)}; remove it from one of them")
        devices.append(device)
    return tuple(devices)


def _read_device(table: Table, folder: Path) -> Device:
    protocol = PROTOCOLS[table.choice("protocol", PROTOCOLS, default="line")]
    table.allow(COMMON_KEYS + protocol.KEYS)
    port = table.text("port")
    if "://" not in port:
        port = str(folder / port)
    elif not (address := re.fullmatch(r"socket://[^/?#\s]+:(\d{1,5})", port)) or not 0 < int(address[1]) < 65536:
        table.fail(f"port {excerpt(port)} must be a path, or socket://host:port")
    parity = table.values.get("parity")
    return Device(
        name=table.text("name"),
        port=port,
        protocol=protocol.from_config(table),
        baud=table.integer("baud", 50, 4_000_000, default=Device.baud),
        parity=str(parity) if parity in PARITIES.values() else PARITIES[table.choice("parity", PARITIES, "none")],
        data_bits=table.integer("data_bits", 7, 8, default=Device.data_bits),
        stop_bits=table.integer("stop_bits", 1, 2, default=Device.stop_bits),
        poll_seconds=table.number("poll_seconds", 0.1, 3600, default=Device.poll_seconds),
    )
