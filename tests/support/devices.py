"""Devices at the far end of a real pty, read by the agent's own code on a simulated clock."""

import fcntl
import itertools
import os
import select
import struct
import termios
from dataclasses import asdict
from unittest.mock import patch

from pymodbus.framer import FramerRTU

from sunahead.base.times import from_iso
from sunahead.config.file import load_config
from sunahead.sources.port import Port
from sunahead.sources.source_set import SourceSet
from sunahead_trainer.simulation.devices import Pty
from support.needs import eventually, measured_data
from support.sites import SITE_TOML

NOON, DUSK = from_iso("2026-12-01T12:00"), from_iso("2026-12-01T17:00")
METER = 'protocol = "modbus"\nprofile = "eastron-sdm630"'
SUNSPEC = 'protocol = "sunspec"'
PTY_TIMEOUT_SECONDS = 30
AC_W = 450  # of the hybrid inverters


def capture(name):
    return measured_data(f"devices/captures/{name}").read_bytes()


def captured_registers(name):
    rows = (line.split(":") for line in capture(name).decode().splitlines())
    return {
        int(start) + n: int(word, 16) for start, pack_registers in rows for n, word in enumerate(pack_registers.split())
    }


def pack_registers(start, code, *values):
    """Registers by address from `start`, holding values packed by a struct code."""
    data = struct.pack(f">{code}", *values)
    return dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), start))


def sunspec_chain(*models, base=40000, end=(0xFFFF, 0)):
    """A SunSpec device's registers, from each model's id, length and registers by offset."""
    cells = [0x5375, 0x6E53]
    for number, length, points in models:
        cells += [number, length, *(points.get(offset, 0) & 0xFFFF for offset in range(2, length + 2))]
    return dict(enumerate([*cells, *end], base))


def inverter(watts, exponent=0, **options):
    return sunspec_chain((101, 50, {14: watts, 15: exponent, 38: 4}), **options)


def common(maker):
    return 1, 66, pack_registers(2, "32s", maker.encode())


def fronius(modules, exponent=0, counter_wh=0):
    points = {4: exponent, 8: len(modules)}
    for start, (label, power) in zip(itertools.count(10, 20), modules.items()):
        points |= pack_registers(start + 1, "16s4xHI", label.encode(), power, counter_wh)
    inverter = (103, 50, {14: AC_W, 25: 999, 38: 4})
    return sunspec_chain(common("Fronius"), inverter, (160, 8 + 20 * len(modules), points))


def solaredge(dc_w, *batteries):
    registers = sunspec_chain(common("SolarEdge "), (103, 50, {14: AC_W, 25: 999, 31: dc_w, 38: 4}))
    for block, (rated_wh, power_w) in zip((0xE100, 0xE200, 0xE400), batteries, strict=False):
        for address, number in ((block + 0x42, rated_wh), (block + 0x74, power_w)):
            registers[address + 1], registers[address] = struct.unpack(">2H", struct.pack(">f", number))
    return registers


def with_crc(body):
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def modbus_responder(*units):
    """A function that answers as Modbus units 1, 2 and so on, from each one's registers. None is a unit that is off."""

    def answer(request):
        unit, function, address, count = struct.unpack(">BBHH", request[:6])
        assert function in (3, 4)
        registers = units[unit - 1]
        if registers is None:
            return b""
        if not all(address + n in registers for n in range(count)):
            return with_crc(bytes([unit, function | 0x80, 2]))
        data = b"".join(registers[address + n].to_bytes(2, "big") for n in range(count))
        return with_crc(bytes([unit, function, len(data)]) + data)

    return answer


def configure(folder, *devices, port="tty"):
    """Load a config whose devices are named a, b and so on, and share a port."""
    tables = [f'[[device]]\nname = "{chr(97 + n)}"\nport = "{port}"\n{text}\n' for n, text in enumerate(devices)]
    (folder / "c.toml").write_text(SITE_TOML + "".join(tables))
    return load_config(folder / "c.toml")


def deliver(pty, data):
    """Send bytes from the device, and wait until the agent can read them all. A pty passes them on asynchronously."""
    if not data:
        return
    agent_end = os.open(pty.link, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)

    def readable_bytes():
        return struct.unpack("i", fcntl.ioctl(agent_end, termios.FIONREAD, bytes(4)))[0]

    try:
        expected = readable_bytes() + len(data)
        pty.send(data)
        select.select([agent_end], [], [], PTY_TIMEOUT_SECONDS)  # quicker than polling, and usually enough
        eventually(lambda: readable_bytes() == expected)
    finally:
        os.close(agent_end)


def receive(pty, size):
    """Wait for the next `size` bytes from the agent."""
    data = b""
    while len(data) < size:
        assert select.select([pty.far_end], [], [], PTY_TIMEOUT_SECONDS)[0], f"only {data} came"
        data += os.read(pty.far_end, size - len(data))
    return data


class DeviceBench:
    """A `SourceSet` on a pty. The simulated clock stands still while bytes are on their way, in either direction."""

    def __init__(self, folder, *devices, at=NOON):
        self.now = float(at)
        self.pty = Pty(folder / "tty")
        self.requests = []
        self._scheduled = []
        self._new_request = b""
        config = configure(folder, *devices)
        self.sources = SourceSet(config.site, config.devices, config.average_seconds, at)
        self._step()

    def send(self, data, after=0.0):
        self._scheduled.append((self.now + after, data))

    def run(self, seconds, answer=lambda request: b""):
        """Let time pass, with the device replying by `answer`, and return the readings."""
        end = self.now + seconds
        readings = []
        while self.now < end:
            if self._new_request:
                self.requests.append(self._new_request)
                self.send(answer(self._new_request), 0.01)
            wait = max(self.sources.seconds_until_due(self.now, self.now), 0.001)
            self.now = min(end, self.now + wait, *(time for time, _ in self._scheduled))
            deliver(self.pty, b"".join(data for time, data in self._scheduled if time <= self.now))
            self._scheduled = [(time, data) for time, data in self._scheduled if time > self.now]
            if reading := self._step():
                readings.append(reading)
        return readings

    def _step(self):
        """Step the agent, and note how much it writes, so as to wait for just that much at the far end."""
        write = Port._write
        sizes = []

        def counted_write(port, data):
            write(port, data)
            sizes.append(len(data))

        with patch.object(Port, "_write", counted_write):
            reading = self.sources.step(self.now, self.now)
        self._new_request = receive(self.pty, sum(sizes))
        return reading

    def powers(self, *arguments):
        return [reading.values.get("power_w") for reading in self.run(*arguments)]

    def status(self, name="a"):
        return asdict(self.sources.status(self.now)[name])

    def unplug(self):
        self.pty.close()
        self.pty = None
        self._scheduled.clear()
        self._new_request = b""

    def close(self):
        self.sources.close()
        if self.pty:
            self.unplug()
