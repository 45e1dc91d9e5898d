"""Fuzz targets for the device protocols, run by the agent's own schedulers and checked by its own `SampleChecker`.

An input's first byte chooses the device's settings. The rest is pieces with `BREAK` between them: what a device sends
at one time, or its reply to one request. A piece is given its framing and checksum, unless it starts with `RAW`.
An empty reply is silence.
"""

import binascii
import operator
import struct
import tomllib
from functools import reduce
from pathlib import Path

from sunahead.base.checked import CheckedMapping
from sunahead.base.records import encode_json
from sunahead.protocols.contract import ConnectionFault, Fault
from sunahead.protocols.crc import ascii_crc, modbus_crc
from sunahead.protocols.modbus.profiled import profile_names
from sunahead.sources.checker import SampleChecker
from sunahead.sources.device import read_devices
from sunahead.sources.scheduler import scheduler_for
from sunahead.sources.topics import MAX_MESSAGE_BYTES
from support.devices import fronius, pack_registers, solaredge, sunspec_chain

BREAK = b"\xfe|\xfe"
RAW = b"\xfd"
MAX_PIECES = 100
MAX_STEPS = 20 * MAX_PIECES
READ_BYTES = 4096
CAPACITY_W = 1e6


def device_of(settings):
    table = {"name": "a", **tomllib.loads(settings)}
    if table.get("protocol") != "mqtt":
        table.setdefault("port", "tty")
    return read_devices(CheckedMapping({"device": [table]}, "the target"), Path())[0]


class DeviceTarget:
    """`SAMPLES` has pairs of settings and the pieces of a good input."""

    COMMON = ""
    SAMPLES = ()

    def __init__(self, _folder):
        self.devices = [device_of(f"{self.COMMON}\n{settings}") for settings, _ in self.SAMPLES]
        self.seeds = [bytes([number]) + BREAK.join(pieces) for number, (_, pieces) in enumerate(self.SAMPLES)]

    def __call__(self, data):
        device = self.devices[sum(data[:1]) % len(self.devices)]
        checker = SampleChecker(device, CAPACITY_W, lambda fault: None)
        for second, event in enumerate(self.events(device, data[1:].split(BREAK)[:MAX_PIECES])):
            encode_json(checker.accept(event, second, second))
            if isinstance(event, Fault):
                assert event.name.isidentifier()
                assert len(event.detail.encode()) < 1000
        return checker.samples

    def framed(self, piece, request):
        return piece[1:] if piece.startswith(RAW) else self.frame(piece, request)

    def frame(self, piece, _request):
        return piece + b"\r\n"


class StreamedTarget(DeviceTarget):
    def events(self, device, pieces):
        scheduler = scheduler_for([device])
        for number, piece in enumerate(pieces):
            events, _ = scheduler.step(self.framed(piece, b""), 6.0 * number)
            yield from (event for _, event in events)


class PolledTarget(DeviceTarget):
    def events(self, device, pieces):
        replies = iter(pieces)

        def answer(request):
            piece = next(replies, None)
            return piece and self.framed(piece, request)

        return converse(device, answer)


def converse(device, answer):
    """The events of polling a device, until `answer` gives None for a request."""
    scheduler = scheduler_for([device])
    now = 0.0
    waiting = b""
    for _ in range(MAX_STEPS):
        events, request = scheduler.step(waiting[:READ_BYTES], now)
        waiting = waiting[READ_BYTES:]
        yield from (event for _, event in events)
        if any(isinstance(event, ConnectionFault) for _, event in events):
            scheduler.start(now)
            waiting = b""
        elif request:
            reply = answer(request)
            if reply is None:
                return
            waiting += reply
        if not waiting:
            now = max(now + 0.001, scheduler.due_at)
    raise AssertionError("the dialogue goes on without asking anything")


class Line(StreamedTarget):
    FIELDS = 'fields = { power_w = "ac.P", energy_wh = "E.0", curtailed = "C" }'
    SAMPLES = (
        (FIELDS, [b'{"ac": {"P": 5.5}, "E": [nan], "C": "on"}']),
        (f'power_from = "energy"\n{FIELDS}', [b'{"E": [%d], "ac": {"P": 1}}' % wh for wh in range(9)]),
        (f'format = "keyvalue"\npoll = "R"\n{FIELDS}', [b"", b"ac.P=21.5W, C: off"]),
        ('format = "csv"\nseparator = ";"\nfields = { power_w = 2 }\nscale = { power_w = 1000 }', [b"", b'"a";1,5']),
    )


class VeDirect(StreamedTarget):
    COMMON = 'protocol = "vedirect"'
    BLOCK = b"\r\nPID\t0xA053\r\nPPV\t123\r\nH19\t82%d\r\nCS\t3\r\nMPPT\t2"
    SAMPLES = (
        ("", [BLOCK % 72, RAW + b":A0102000543\n"]),
        ('power_from = "energy"', [BLOCK % 72, BLOCK % 73, BLOCK % 74, BLOCK % 75]),
    )

    def frame(self, piece, _request):
        block = piece + b"\r\nChecksum\t"
        return block + bytes([-sum(block) % 256])


class Nmea(StreamedTarget):
    COMMON = 'protocol = "nmea"'
    SAMPLES = (
        ("", [b"WIMDA,30.2,I,1.02,B,17.7,C,,,43.3,,5.0,C,131.5,T,128.6,M,0.8,N,0.4,M", b"IIMWV,074,T,05.85,N,A"]),
        ('transducers = { temp_module_c = "PANEL", ghi_wm2 = "PYRA" }', [b"WIXDR,C,104,F,PANEL,G,812,,PYRA,P,1,B,P"]),
    )

    def frame(self, piece, _request):
        return b"$%s*%02X\r\n" % (piece, reduce(operator.xor, piece, 0))


class Vaisala(StreamedTarget):
    COMMON = 'protocol = "vaisala"'
    SAMPLES = (
        ("crc = true", [b"0r2,Ta=74.6F,Ua=14.7P,Pa=1012.9H"]),
        ("messages = []", [RAW + b"0R1,Dm=027D,Sm=4.0#\r\n"]),
    )

    def frame(self, piece, _request):
        return piece + ascii_crc(piece) + b"\r\n"


class Davis(PolledTarget):
    COMMON = 'protocol = "davis"'
    SAMPLES = (("", [RAW + b"\n\r", struct.pack("<4xH3xhBxH15xB10xH", 30119, 806, 1, 303, 78, 320)]),)

    def frame(self, piece, _request):
        packet = (b"LOO" + piece).ljust(97, b"\0")[:97]
        return b"\6" + packet + binascii.crc_hqx(packet, 0).to_bytes(2)


class Sdi12(PolledTarget):
    COMMON = 'protocol = "sdi12"\nfields = { ghi_wm2 = 1, temp_air_c = 3 }'
    SAMPLES = (
        ('command = "M"', [RAW + b"00013\r\n", RAW + b"0+3.14\r\n", RAW + b"0D1!\r\n0-9999+1.414\r\n"]),
        ('command = "CC"', [RAW + b"000203\r\n", b"0+3.14+2.718+1.414"]),
        ('command = "RC0"', [b"0+3.14-2+1.414"]),
    )

    def frame(self, piece, _request):
        return piece + ascii_crc(piece) + b"\r\n"


def modbus_reply(piece, request):
    """A piece of one byte is an exception's code. Any other is the registers, cut or padded to the request."""
    unit, function, _, count = struct.unpack(">BBHH", request[:6])
    if len(piece) == 1:
        return bytes([unit, function | 0x80]) + piece
    return bytes([unit, function, 2 * count]) + piece.ljust(2 * count, b"\0")[: 2 * count]


def rtu_frame(piece, request):
    reply = modbus_reply(piece, request)
    return reply + modbus_crc(reply)


def sunspec_pieces(registers, count=24):
    """The first replies of a SunSpec device with these registers."""
    pieces = []

    def answer(request):
        address, size = struct.unpack(">HH", request[2:6])
        words = [registers.get(address + offset) for offset in range(size)]
        pieces.append(b"\2" if None in words else struct.pack(f">{size}H", *words))
        return rtu_frame(pieces[-1], request) if len(pieces) < count else None

    list(converse(device_of('protocol = "sunspec"'), answer))
    return pieces


FIRST_REGISTERS = dict.fromkeys(profile_names(), b"\0\0") | {"kipp-zonen-smp": b"\0\1"}  # that one's mode


class Modbus(PolledTarget):
    COMMON = 'protocol = "modbus"'
    OWN_REGISTERS = """
        registers.power_w = [{ address = 0, type = "int64", times_ten_to = 4 }, { address = 5, type = "float64" }]
        registers.poa_wm2 = { address = 20, type = "uint32", mask = 255, valid = [{ address = 22, equals = 0 }] }
    """
    SAMPLES = (
        *((f'profile = "{name}"', [first] * 12) for name, first in FIRST_REGISTERS.items()),
        (OWN_REGISTERS, [bytes(2)] * 2),
    )

    def frame(self, piece, request):
        return rtu_frame(piece, request)


class SunSpec(PolledTarget):
    COMMON = 'protocol = "sunspec"'
    WEATHER_MODELS = ((302, 10, {2: 600}), (303, 2, {2: 300}), (307, 11, {2: 150}), (308, 4, {2: 600}))
    SAMPLES = tuple(
        ("", sunspec_pieces(registers))
        for registers in (
            sunspec_chain((113, 60, pack_registers(22, "f", 450) | {48: 4}), *WEATHER_MODELS, base=0),
            sunspec_chain((701, 153, {4: 3, 10: 450}), (124, 24, {2: 5000})),
            fronius({f"MPPT {number}": 100 for number in range(6)} | {"StCha 7": 3400}),
            solaredge(470, (9800, 2000)),
        )
    )

    def frame(self, piece, request):
        return rtu_frame(piece, request)


class ModbusTcp(PolledTarget):
    """Even a raw piece is given its request's number, wherever it has `NUMBER`."""

    COMMON = 'port = "tcp://192.0.2.7"'
    NUMBER = b"##"
    METER = 'protocol = "modbus"\nprofile = "eastron-sdm630"'
    SAMPLES = (
        (METER, [RAW + NUMBER + b"\0\0\0\7\1\4\4" + struct.pack(">f", 450), b"\6", bytes(4)]),
        ('protocol = "modbus"\nprofile = "huawei-hybrid"', [bytes(2)] * 6),
        ('protocol = "sunspec"', SunSpec.SAMPLES[-1][1]),
    )

    def framed(self, piece, request):
        if piece.startswith(RAW):
            return piece[1:].replace(self.NUMBER, request[:2])
        reply = modbus_reply(piece, request[6:])
        return request[:4] + len(reply).to_bytes(2) + reply


class MqttSource(DeviceTarget):
    COMMON = 'protocol = "mqtt"\ntopic = "t"'
    SAMPLES = (
        ('quantity = "power_w"\nscale = { power_w = 1000 }', [b"1.5", b"unavailable"]),
        ('quantity = "energy_wh"', [b"100", b"101", b"102", b"103"]),
        ('fields = { power_w = "ENERGY.Power.0", curtailed = "C" }', [b'{"ENERGY": {"Power": [3, 4]}, "C": true}']),
        ('format = "keyvalue"\nfields = { ghi_wm2 = "solarradiation" }', [b"tempf=70.1&solarradiation=612.5"]),
    )

    def events(self, device, pieces):
        return [event for piece in pieces for event in device.protocol.decode(piece[:MAX_MESSAGE_BYTES])]
