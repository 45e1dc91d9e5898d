"""Modbus TCP over real sockets, and its scheduler against replies that misbehave."""

import asyncio
import random
import struct
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import InputError
from sunahead.protocols.contract import ConnectionFault, Fault, Sample
from sunahead.protocols.modbus.profiled import profile_names
from sunahead.sources.device import read_devices
from sunahead.sources.port import Port
from sunahead.sources.scheduler import scheduler_for
from support.brokers import reserve_port
from support.devices import inverter, pack_registers, sunspec_chain
from support.modbus_tcp import TcpDevice, tcp_reply
from support.needs import TIMEOUT_SECONDS, eventually

HUAWEI = {"protocol": "modbus", "profile": "huawei-hybrid"}
REGISTERS = pack_registers(32064, "i", 4200) | {32089: 0x0200}
POWER = Sample({"power_w": 4200})


def devices(*tables, port="tcp://127.0.0.1"):
    named = [{"name": chr(97 + n), "port": port, **table} for n, table in enumerate(tables)]
    return read_devices(CheckedMapping({"device": named}, ""), Path())


class SteppedPort:
    """A port whose clock stands still while it waits for the network, and otherwise leaps to its next work."""

    def __init__(self, url, *tables):
        self.port = Port(devices(*tables, port=url))
        self.now = 0.0
        self.events = []

    def run_until(self, condition):
        def step():
            self.events += self.port.update(self.now)
            scheduler = self.port._scheduler
            awaits_reply = self.port.is_open and scheduler._bus.awaits_reply and not scheduler._framing.has_reply
            if not (awaits_reply or self.port._connecting):
                self.now = max(self.now, self.port.due_at)
            return condition()

        eventually(step)

    def samples(self, name="a"):
        return [event for device, event in self.events if device == name and isinstance(event, Sample)]

    def faults(self):
        return [event for _, event in self.events if isinstance(event, Fault)]

    def close(self):
        self.port.close()


@contextmanager
def pymodbus_server(units):
    simulated = [
        SimDevice(unit, [SimData(address, values=word, datatype=DataType.REGISTERS) for address, word in cells.items()])
        for unit, cells in units.items()
    ]
    port, reservation = reserve_port()

    async def start():
        server = ModbusTcpServer(simulated, address=("127.0.0.1", port))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = asyncio.run_coroutine_threadsafe(start(), loop).result(TIMEOUT_SECONDS)
    try:
        yield f"tcp://127.0.0.1:{port}"
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(TIMEOUT_SECONDS)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
        reservation.close()


def test_pymodbus_serves_holding_and_input_registers_sunspec_and_an_exception():
    units = {1: REGISTERS, 2: pack_registers(3023, "i", 27500), 3: inverter(900), 4: {0: 0}}
    growatt = {"protocol": "modbus", "profile": "growatt-tl-x", "unit": 2}
    tables = [HUAWEI, growatt, {"protocol": "sunspec", "unit": 3}, HUAWEI | {"unit": 4}]
    with pymodbus_server(units) as url, closing(SteppedPort(url, *tables)) as rig:
        rig.run_until(lambda: len(rig.samples("c")) == 2)
    assert [rig.samples(name)[0].values["power_w"] for name in "abc"] == [4200, 2750, 900]
    assert {(fault.name, fault.code) for fault in rig.faults()} == {("exception", 2)}


def test_all_the_units_at_an_address_share_one_connection_and_number_their_requests():
    with (
        TcpDevice({0: REGISTERS, 2: REGISTERS}) as device,
        closing(SteppedPort(device.url, HUAWEI | {"unit": 0}, HUAWEI | {"unit": 2})) as rig,
    ):
        rig.run_until(lambda: rig.samples("a").count(POWER) == rig.samples("b").count(POWER) == 3)
    assert len(device.connections) == 1
    assert len({request[:2] for request in device.requests}) == len(device.requests)


def test_a_refused_connection_is_explained_and_tried_less_and_less_often_until_it_works():
    port, reservation = reserve_port()
    with reservation, closing(SteppedPort(f"tcp://127.0.0.1:{port}", HUAWEI)) as rig:
        times = []
        for count in range(1, 8):
            rig.run_until(lambda count=count: len(rig.faults()) == count)
            times.append(rig.now)
        assert times == [2, 6, 14, 30, 60, 90, 120]
        assert all(words in rig.faults()[0].detail for words in ("refuses the connection", "Modbus proxy", "MQTT"))
        with TcpDevice({1: REGISTERS}, port=port):
            rig.run_until(rig.samples)
        rig.run_until(lambda: len(rig.faults()) == 8)
        assert rig.now < 140


def test_a_device_that_hangs_up_on_a_second_client_is_explained():
    with TcpDevice(answer=lambda _: None) as device, closing(SteppedPort(device.url, HUAWEI)) as rig:
        rig.run_until(rig.faults)
    assert all(words in rig.faults()[0].detail for words in ("closed the connection", "one client", "Modbus proxy"))


def test_a_state_register_that_breaks_the_connection_does_not_cost_the_power():
    def answer(request):
        return None if struct.unpack(">H", request[8:10]) == (32089,) else tcp_reply(request, {1: REGISTERS})

    with TcpDevice(answer=answer) as device, closing(SteppedPort(device.url, HUAWEI)) as rig:
        rig.run_until(lambda: len(rig.samples()) == 12)
    assert (rig.samples(), len(device.connections)) == ([POWER] * 12, 4)


def test_a_reply_counts_although_the_device_hangs_up_straight_after_it():
    def answer_and_hang_up(request):
        device.connections[-1].sendall(tcp_reply(request, {1: REGISTERS}))

    with TcpDevice(answer=answer_and_hang_up) as device, closing(SteppedPort(device.url, HUAWEI)) as rig:
        rig.run_until(lambda: len(rig.samples()) == 3)
    assert rig.samples() == [POWER] * 3


def test_a_solaredge_that_hangs_up_on_the_battery_blocks_gives_its_ac_power():
    registers = sunspec_chain((1, 66, pack_registers(2, "32s", b"SolarEdge")), (101, 50, {14: 900, 38: 4}))
    with (
        TcpDevice(answer=lambda request: None if request[8] >= 0xE1 else tcp_reply(request, {1: registers})) as device,
        closing(SteppedPort(device.url, {"protocol": "sunspec"})) as rig,
    ):
        rig.run_until(lambda: len(rig.samples()) == 8)
    assert {sample.values["power_w"] for sample in rig.samples()} == {900}


def converse(scheduler, answer, seconds):
    """Run a scheduler as its port would. `answer` gives each request's pieces of bytes, with their delays.

    Returns the events, and each request with its time since the connection was made.
    """
    events, requests, arrivals = [], [], []
    now = connected_at = 0.0
    scheduler.start(now)
    while now < seconds:
        data = arrivals.pop(0)[1] if arrivals and arrivals[0][0] <= now else b""
        named, request = scheduler.step(data, now)
        events += [event for _, event in named]
        if any(isinstance(event, ConnectionFault) for _, event in named):
            arrivals.clear()
            now = connected_at = now + 2
            scheduler.start(now)
        elif request:
            requests.append((now - connected_at, request))
            for delay, piece in answer(request):  # a stream keeps its order
                arrivals.append((max([now + delay, *(time for time, _ in arrivals[-1:])]), piece))
        now = max(now, min([scheduler.due_at, *(time for time, _ in arrivals[:1])]))
    return events, requests


def promptly(units, length=None):
    return lambda request: [(0.01, tcp_reply(request, units, length))]


@pytest.mark.parametrize("length", [None, 6, 1, 0xFFFF])
def test_the_length_field_is_not_believed(length):
    events, _ = converse(scheduler_for(devices(HUAWEI)), promptly({1: REGISTERS}, length), 9)
    assert events == [POWER, Sample({"curtailed": 0})]


@pytest.mark.parametrize(("table", "seconds"), [(HUAWEI, 2), ({"protocol": "sunspec"}, 1.2)])
def test_it_is_quiet_after_connecting_and_has_one_request_in_flight(table, seconds):
    scheduler = scheduler_for(devices(table, table | {"unit": 2}))
    _, requests = converse(scheduler, lambda request: [(2.5, tcp_reply(request, {1: {}, 2: {}}))], 9)
    times = [time for time, _ in requests]
    assert times[0] == seconds
    assert times[1] - times[0] > 2.5


def test_a_reply_that_came_in_time_counts_although_the_loop_was_busy():
    scheduler = scheduler_for(devices(HUAWEI))
    _, request = scheduler.step(b"", 0)
    assert scheduler.step(tcp_reply(request, {1: REGISTERS}), 30) == ([], b"")
    assert scheduler.step(b"", scheduler.due_at)[0] == [("a", POWER)]


def test_a_connection_that_has_died_in_silence_is_made_anew_but_not_for_one_silent_unit():
    tables = [HUAWEI, HUAWEI | {"unit": 2}]
    dead, _ = converse(scheduler_for(devices(*tables)), promptly({}), 70)
    half, _ = converse(scheduler_for(devices(*tables)), promptly({1: REGISTERS}), 300)
    assert isinstance(dead[-1], ConnectionFault)
    assert {type(event) for event in half} == {Sample, Fault}
    assert all("unit 2 gave no reply" in event.detail for event in half if isinstance(event, Fault))


@pytest.mark.parametrize(
    ("pieces", "name"),
    [
        (lambda reply: [(11, reply)], "late_reply"),
        (lambda reply: [(0, reply[:-1])], "bad_frame"),
        (lambda reply: [(0, reply[:6] + b"\7" + reply[7:])], "wrong_reply"),
        (lambda reply: [(0, b"HTTP/1.1 400 Bad Request\r\n")], "bad_frame"),
        (lambda reply: [(0, b"\0\0" + reply[2:])] * 1000, "wrong_reply"),
    ],
    ids=["late", "cut short", "another unit", "another protocol", "endless"],
)
def test_a_bad_reply_is_named_and_gives_no_value(pieces, name):
    events, _ = converse(scheduler_for(devices(HUAWEI)), lambda request: pieces(tcp_reply(request, {1: REGISTERS})), 40)
    assert name in {event.name for event in events}


def misbehaving(rng, units):
    """Replies that are split, late, repeated, lost, cut short, or damaged anywhere but in the registers' contents.

    Those have no checksum in Modbus TCP: TCP's own guards them.
    """
    earlier = []

    def damaged(reply):
        cut = rng.randrange(len(reply))
        position = rng.randrange(9)
        return rng.choice(
            [
                reply[:position] + bytes([reply[position] ^ 1 << rng.randrange(8)]) + reply[position + 1 :],
                reply[:cut] + reply[cut + rng.randrange(1, 4) :],
                reply[:cut] + rng.randbytes(rng.randrange(1, 12)) + reply[cut:],
                reply[:cut] + rng.choice(earlier),
                rng.randbytes(rng.randrange(300)),
            ]
        )

    def answer(request):
        reply = tcp_reply(request, units)
        earlier[:] = [*earlier[-5:], reply]
        data = rng.choice([*[reply] * 6, reply * 2, rng.choice(earlier) + reply, b"", damaged(reply), damaged(reply)])
        delay = rng.choice([0, 0, 0, 0, 0.9, 1.04, 1.2, 3])
        cuts = sorted(rng.sample(range(len(data) + 1), min(len(data), rng.choice([0, 1, 3, 300]))))
        pieces = [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True)]
        return [(delay + 0.002 * number, piece) for number, piece in enumerate(pieces)]

    return answer


@pytest.mark.parametrize("seed", range(10))
def test_split_late_repeated_or_damaged_replies_never_give_a_wrong_value(seed):
    right = {"power_w": 1111, "ghi_wm2": 222, "poa_wm2": 333}
    registers = {name: {"address": 10 * n, "type": "uint32"} for n, name in enumerate(right)}
    cells = {
        address: word
        for n, name in enumerate(right)
        for address, word in pack_registers(10 * n, "I", right[name]).items()
    }
    timing = {"timeout_seconds": 1, "poll_seconds": 1}
    tables = [{"protocol": "modbus", "registers": registers, **timing}, {"protocol": "sunspec", "unit": 2, **timing}]
    scheduler = scheduler_for(devices(*tables))
    events, _ = converse(scheduler, misbehaving(random.Random(seed), {1: cells, 2: inverter(1111)}), 3000)
    values = [item for event in events if isinstance(event, Sample) for item in event.values.items()]
    assert set(values) == {*right.items(), ("curtailed", 0)}
    assert len(values) > 300
    assert {"late_reply", "bad_frame", "wrong_reply", "no_reply"} <= {e.name for e in events if isinstance(e, Fault)}


@pytest.mark.parametrize("port", ["tcp://127.0.0.1", "tty"])
def test_no_function_but_3_and_4_is_ever_sent(port):
    rng = random.Random(0)
    is_tcp = port != "tty"
    units = dict.fromkeys(range(256), inverter(5) | REGISTERS)
    answers = [promptly(units), misbehaving(rng, units)] if is_tcp else [lambda _: [(0, rng.randbytes(9))]]
    tables = [{"protocol": "sunspec"}, *({"protocol": "modbus", "profile": name} for name in profile_names())]
    sent = [
        request
        for table in tables
        for answer in answers
        for _, request in converse(scheduler_for(devices(table, port=port)), answer, 60)[1]
    ]
    assert {(len(request), request[7 if is_tcp else 1]) for request in sent} == {
        (12 if is_tcp else 8, n) for n in (3, 4)
    }


@pytest.mark.parametrize(
    ("port", "expected"),
    [
        ("tcp://Inverter.local", "tcp://inverter.local:502"),
        ("tcp://[::1]", "tcp://[::1]:502"),
        ("tcp://[::1]:1502",) * 2,
    ],
)
def test_the_port_is_502_unless_it_is_given(port, expected):
    assert devices(HUAWEI, port=port)[0].port == expected


@pytest.mark.parametrize(
    ("port", "table", "expected"),
    [
        *((port, HUAWEI, "must be a path, tcp://") for port in ("tcp://", "tcp://a:0", "tcp://a:b", "udp://a:1")),
        ("tcp://a", {"fields": {"power_w": "P"}}, "for raw bytes, use socket://"),
        ("tcp://a", HUAWEI | {"function": 16}, "from 3 to 4"),
    ],
)
def test_a_wrong_port_is_explained(port, table, expected):
    with pytest.raises(InputError, match=expected):
        devices(table, port=port)
