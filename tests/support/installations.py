"""The real agent, wired to simulated devices over ptys, loopback sockets and a broker.

A test describes each wire, and gets back what the agent published on `readings`. The clock is simulated, and stands
still while bytes are on their way.
"""

import select
import struct
import termios
import threading
import tty
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from queue import SimpleQueue
from unittest.mock import patch

from sunahead.agent.loop import Agent
from sunahead.agent.service import Setup
from sunahead.base.times import DAY, MINUTE, from_iso, iso
from sunahead.mqtt.connection import BrokerConnection
from sunahead.mqtt.message import Message
from sunahead.sources.port import Port
from sunahead_trainer.simulation.broker import HOST
from sunahead_trainer.simulation.devices import Pty
from support.brokers import Subscriber
from support.devices import deliver, receive, with_crc
from support.modbus_tcp import TcpDevice, tcp_reply
from support.needs import TIMEOUT_SECONDS, eventually
from support.sites import configured
from support.stepped import ManualClock

MIDNIGHT, DAWN, EARLY_MORNING, NOON = (from_iso(f"2026-06-01T{time}") for time in ("00:00", "04:20", "06:00", "12:00"))
SETTINGS = f"""
[forecast]
issue_every_seconds = {DAY}
[consumers]
home_assistant = false
[mqtt]
host = "{HOST}"
port = {{port}}
prefix = "{{prefix}}"
"""
MBAP_BYTES = 6
MIN_STEP_SECONDS = 0.001


@dataclass
class Line:
    """What a device knows of its wire. Times are seconds from the agent's start, and `earlier` has each request's."""

    second: float = 0.0
    connected_at: float = 0.0
    baud: int | None = None
    earlier: list[tuple[float, bytes]] = field(default_factory=list)


@dataclass(frozen=True)
class Unit:
    """A Modbus unit. It refuses registers that it lacks, or that are asked for with another function.

    `registers` may be a function of the time. It is silent for `ignored` addresses, at another baud, and if rushed.
    """

    registers: Mapping[int, int] | Callable[[float], Mapping[int, int]]
    function: int = 3
    number: int = 1
    baud: int = 9600
    ignored: Collection[int] = ()
    pause_seconds: float = 0.0
    connect_pause_seconds: float = 0.0
    length_field: int | None = None

    def answer(self, frame, line):
        """The Modbus TCP reply to a frame."""
        function, address, count = struct.unpack(">BHH", frame[MBAP_BYTES + 1 :])
        is_rushed = bool(line.earlier) and line.second - line.earlier[-1][0] < self.pause_seconds
        is_too_soon = line.second - line.connected_at < self.connect_pause_seconds
        is_ignored = any(address <= each < address + count for each in self.ignored)
        is_garbled = line.baud not in (None, getattr(termios, f"B{self.baud}"))
        if is_rushed or is_too_soon or is_ignored or is_garbled:
            return b""
        registers = self.registers(line.second) if callable(self.registers) else self.registers
        return tcp_reply(frame, {self.number: registers if function == self.function else {}}, self.length_field)


@dataclass(frozen=True)
class Wire:
    """The way to some devices: "serial", "tcp" or "mqtt". `tables` are their keys in the config, but for the port.

    `answer` takes a request and a `Line`. `sends` has what is sent unasked, by the second: bytes on a serial line, and
    the arguments of a publish on the broker. A negative second is before the agent starts.
    """

    kind: str
    tables: tuple[str, ...]
    answer: Callable[[bytes, Line], bytes] = lambda request, line: b""
    sends: Mapping[float, object] = field(default_factory=dict)


def over_tcp(*tables_and_units):
    """Modbus units on one connection. Each unit follows its table."""
    tables, units = tables_and_units[::2], tables_and_units[1::2]
    return Wire("tcp", tables, lambda frame, line: b"".join(unit.answer(frame, line) for unit in units))


def over_rtu(*tables_and_units):
    """Modbus units on one serial line. Each unit follows its table."""
    as_tcp = over_tcp(*tables_and_units)

    def answer(request, line):
        assert request == with_crc(request[:-2])
        reply = as_tcp.answer(bytes(MBAP_BYTES) + request[:-2], line)
        return with_crc(reply[MBAP_BYTES:]) if reply else b""

    return Wire("serial", as_tcp.tables, answer)


def on_topic(topic, keys, payloads):
    """A device on the broker, with its payloads by the second."""
    table = f'protocol = "mqtt"\ntopic = "{topic}"\n{keys}'
    return Wire("mqtt", (table,), sends={second: (topic, payload) for second, payload in payloads.items()})


class SerialEnd:
    """The device's end of a pty."""

    def __init__(self, wire, link):
        self.wire = wire
        self.line = Line()
        self.port = str(link)
        self._pty = Pty(link)

    def send(self, data):
        deliver(self._pty, data)

    def serve(self, size, _agent_end):
        request = receive(self._pty, size)
        self.line.baud = termios.tcgetattr(self._pty.far_end)[tty.OSPEED]
        self.send(self.wire.answer(request, self.line))
        self.line.earlier.append((self.line.second, request))

    def close(self):
        self._pty.close()


class TcpEnd:
    """The device's end of a TCP connection."""

    def __init__(self, wire):
        self.wire = wire
        self.line = Line()
        self._replies = SimpleQueue()
        self._device = TcpDevice(answer=self._answer)
        self.port = self._device.url

    def _answer(self, request):
        reply = self.wire.answer(request, self.line)
        self.line.earlier.append((self.line.second, request))
        self._replies.put(reply)
        return reply

    def serve(self, _size, agent_end):
        if self._replies.get(timeout=TIMEOUT_SECONDS):
            assert select.select([agent_end], [], [], TIMEOUT_SECONDS)[0], "the reply never reached the agent"

    def close(self):
        self._device.close()


class Installation:
    """An agent with its config file, store and broker connection, and the devices on its wires.

    A table without a name is called a, b and so on. The topics are under a prefix of its own, so brokers can be shared.
    """

    def __init__(self, folder, broker, *wires, at=NOON):
        self._start = at
        self._clock = ManualClock(at)
        self._ends = {}
        self._sends = []
        self._fence_passed = threading.Event()
        with ExitStack() as stack:
            self._client = stack.enter_context(Subscriber(broker.port, f"{folder.name}/#"))
            tables = [table for wire in wires for table in self._connect(stack, folder, wire)]
            devices = "".join(_device_section(table, chr(ord("a") + n)) for n, table in enumerate(tables))
            self._config = configured(folder, SETTINGS.format(port=broker.port, prefix=folder.name) + devices)
            self._sends.sort(key=lambda send: send[0])
            while self._sends and self._sends[0][0] < 0:
                _, _, arguments = self._sends.pop(0)
                self._client.publish(*arguments)
            self._start_agent(stack)
            self._running = stack.pop_all()

    def run(self, minutes):
        """Let whole minutes pass. Returns the values on `readings` for each so far, without those that are null."""
        end = self._second + minutes * MINUTE
        self._step()
        while self._second < end:
            wait = self._agent._sources.seconds_until_due(self._clock.now(), self._clock.monotonic())
            next_send = self._sends[0][0] if self._sends else end
            self._clock.true_time = self._start + min(self._second + max(wait, MIN_STEP_SECONDS), next_send, end)
            self._step()
        return self._published_readings()

    def publish(self, *arguments):
        """Publish, and wait until the agent's connection has handled the message."""
        self._client.publish(*arguments)
        self._pass_fence(self._client.publish)

    def faults(self):
        """The names of the faults that `status` would list, from all devices."""
        statuses = self._agent._sources.status(self._clock.now()).values()
        return {name for status in statuses for name in (*status.faults, *status.out_of_range)}

    def close(self):
        self._running.close()

    @property
    def _second(self):
        return self._clock.monotonic()

    def _connect(self, stack, folder, wire):
        """Set up a wire's far end, and return its devices' tables."""
        if wire.kind == "mqtt":
            self._sends += [(second, lambda each: self.publish(*each), what) for second, what in wire.sends.items()]
            return wire.tables
        end = TcpEnd(wire) if wire.kind == "tcp" else SerialEnd(wire, folder / f"tty{len(self._ends)}")
        self._ends[end.port] = stack.enter_context(closing(end))
        self._sends += [(second, end.send, data) for second, data in wire.sends.items()]
        return [f'port = "{end.port}"\n{table}' for table in wire.tables]

    def _start_agent(self, stack):
        setup = Setup.read(self._config.path)
        self._connection = stack.enter_context(closing(BrokerConnection(setup.connector)))
        self._agent = stack.enter_context(closing(Agent(setup.config, setup.models, self._connection, self._clock)))
        self._connection.subscribe(self._config.topic("fence"), lambda _: self._fence_passed.set(), qos=0)
        self._pass_fence(lambda topic: self._connection.publish(Message(topic, b"")))

    def _pass_fence(self, publish):
        """A broker keeps each client's order, so once this message is in, so is all that went before it."""
        self._fence_passed.clear()
        publish(self._config.topic("fence"))
        assert self._fence_passed.wait(TIMEOUT_SECONDS)

    def _step(self):
        """Send what is due and step the agent, until no request or connection is under way."""
        for end in self._ends.values():
            end.line.second = self._second
        while self._sends and self._sends[0][0] <= self._second:
            _, send, what = self._sends.pop(0)
            send(what)
        while writes := self._step_noting_writes():
            for port, size in writes:
                self._ends[port.devices[0].port].serve(size, port)
        for port in self._agent._sources._sources:
            if isinstance(port, Port) and port._connecting:
                eventually(lambda port=port: not port._open_results.empty())
                self._ends[port.devices[0].port].line.connected_at = self._second

    def _step_noting_writes(self):
        write = Port._write
        writes = []

        def noted_write(port, data):
            write(port, data)
            if data:
                writes.append((port, len(data)))

        with patch.object(Port, "_write", noted_write):
            self._agent.step()
        return writes

    def _published_readings(self):
        self._agent._outbox.drain(self._agent._sources.quantities, TIMEOUT_SECONDS)
        marker = self._config.topic(f"sent/{self._second}")
        self._connection.publish(Message(marker, b""))
        eventually(lambda: self._client.on(marker))
        by_start = {reading["start"]: reading for reading in self._client.payloads(self._config.topic("readings"))}
        starts = range(self._start, round(self._clock.now()), MINUTE)
        return [_values(by_start.get(iso(start), {})) for start in starts]


def _device_section(table, name):
    return table if "[[device]]" in table else f'[[device]]\nname = "{name}"\n{table}\n'


def _values(reading):
    others = ("start", "end", "clock_trusted")
    return {key: value for key, value in reading.items() if key not in others and value is not None}
