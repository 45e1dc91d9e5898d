"""Captures and published examples, whole and byte by byte; and every protocol against noise."""

import random
from pathlib import Path

import pytest

from sunahead.base.checked import CheckedMapping
from sunahead.protocols.contract import Fault, Sample
from sunahead.protocols.splitting import LineSplitter
from sunahead.protocols.vedirect import VeDirectParser
from sunahead.sources.device import read_devices
from sunahead.sources.scheduler import scheduler_for
from support.devices import capture, captured_registers, inverter, modbus_responder, pack_registers

BLOCK = b"\r\nPID\t0xA053\r\nPPV\t123\r\nChecksum\t"
BLOCK += bytes([-sum(BLOCK) % 256])
SDI12 = {"protocol": "sdi12", "fields": {"ghi_wm2": 1, "temp_air_c": 3}}


def make_scheduler(settings):
    return scheduler_for(read_devices(CheckedMapping({"device": [{"name": "a", "port": "p", **settings}]}, ""), Path()))


def converse(scheduler, answer, size, now=0.0, seconds=9):
    """The events from polling a device that replies by `answer`, in pieces of `size` bytes."""
    events = []
    waiting = b""
    end = now + seconds
    while now < end:
        named, request = scheduler.step(waiting[:size], now)
        events += [event for _, event in named]
        waiting = waiting[size:] + (answer(request) if request else b"")
        now = now if waiting else max(now + 0.001, scheduler.due_at)
    return events


def polled(settings, answer):
    events = converse(make_scheduler(settings), answer, 4096)
    assert converse(make_scheduler(settings), answer, 1) == events
    return events


def streamed(settings, data):
    events, _ = make_scheduler(settings).step(data, 0)
    piecemeal = make_scheduler(settings)
    assert [event for byte in data for event in piecemeal.step(bytes([byte]), 0)[0]] == events
    return [event for _, event in events]


def console(packet):
    return lambda request: b"\n\r" if request == b"\n" else b"\6" + packet


@pytest.mark.parametrize(
    ("name", "expected", "state"),
    [
        ("sma_sb36_2023-08-10", {"power_w": 1080, "energy_wh": 21707970}, "producing"),
        ("sma_sb36_2025-05-18", {"power_w": 3680, "energy_wh": 30388530}, "producing"),
        ("sma_sb36_2025-06-08_night", {"power_w": 0, "energy_wh": 30847780}, "model 101"),
        ("fimer_pvs_2024-07-22", {"power_w": 141380, "energy_wh": 459493000}, "model 103, producing"),
        ("emulated_der_701", {"power_w": 9800, "energy_wh": 150}, "model 701, producing"),
    ],
)
def test_sunspec_captures(name, expected, state):
    (sample,) = polled({"protocol": "sunspec"}, modbus_responder(captured_registers(f"sunspec/{name}.regs")))
    assert sample.values == expected | {"curtailed": 0}
    assert sample.note.endswith(state)


@pytest.mark.parametrize(("model", "power_w", "energy_wh"), [("sdm230", 5.34628, 291627), ("sdm630", 1820.89, 8608)])
def test_eastron_captures(model, power_w, energy_wh):
    meter = {"protocol": "modbus", "profile": f"eastron-{model}"}
    answer = modbus_responder(captured_registers(f"modbus/{model}_input.regs"))
    assert polled(meter, answer)[0].values == pytest.approx({"power_w": power_w}, rel=1e-5)
    assert polled(meter | {"power_from": "energy"}, answer)[0].values == pytest.approx(
        {"energy_wh": energy_wh}, rel=1e-5
    )


@pytest.mark.parametrize(
    ("name", "good", "total_w", "first"),
    [
        ("bluesolar_1.23", 248, 1718, {"V": "12530", "VPV": "31390", "PPV": "8", "CS": "3", "H19": "8272"}),
        ("smartsolar_1.39", 493, 0, {"V": "12810", "I": "-10", "CS": "0"}),
        ("bvm702", 906, 0, {"V": "12065", "I": "-7625", "P": "-92"}),
        ("smartsolar_1.56_night", 6, 0, {"V": "12450", "VPV": "10", "PPV": "0", "OR": "0x00000001"}),
    ],
)
def test_vedirect_captures(name, good, total_w, first):
    data = capture(f"vedirect/{name}.dump")
    extra_blocks = 1 if name.startswith("blue") else 0  # only a stray byte precedes its first, so that is read too
    blocks = [block for block in VeDirectParser().blocks(data) if not isinstance(block, Fault)]
    assert len(blocks) == good
    assert first.items() <= blocks[extra_blocks].items()
    samples = [event for event in streamed({"protocol": "vedirect"}, data) if isinstance(event, Sample)]
    assert len(samples) == sum("PPV" in block for block in blocks)
    assert sum(sample.values["power_w"] for sample in samples[extra_blocks:]) == total_w


def test_vedirect_takes_any_checksum_byte_and_a_hex_frame_inside_a_block():
    heads = [b"\r\nPPV\t5\r\nX\t%c%c%c\r\nChecksum\t" % (a, b, b) for a in (65, 66) for b in range(59, 127)]
    heads += [head.replace(b"X\t", b"X\t@@") for head in heads]
    blocks = [head + bytes([-sum(head) % 256]) for head in heads]
    assert {block[-1] for block in blocks} >= set(b"\r\n\t:")
    data = b"".join(block[:5] + b":A0102000543\n" + block[5:] for block in blocks)
    assert streamed({"protocol": "vedirect"}, data) == [Sample({"power_w": 5, "curtailed": 0})] * len(blocks)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("loop1_a", (320, 80.6, 78, 1, 303, 30.119)),
        ("loop1_b", (151, 83.9, 73, 0, 339, 29.982)),
        ("loop2_a", (439, 77.8, 73, 0, 229, 30.012)),
        ("loop2_b", (0, 75.5, 92, 1, 198, 30.034)),
    ],
)
def test_davis_captures(name, expected):
    (sample,) = polled({"protocol": "davis"}, console(capture(f"davis/{name}.bin")))
    ghi, celsius, humidity, wind, direction, hpa = sample.values.values()
    assert (ghi, celsius * 1.8 + 32, humidity, wind * 2.23694, direction, hpa * 0.02953) == pytest.approx(
        expected, 1e-4
    )


def test_davis_dashes_are_missing_and_a_bad_crc_is_refused():
    dashed, bad = (console(capture(f"davis/{name}.bin")) for name in ("SYNTHETIC_loop1_dashed", "loop2_b_badcrc"))
    assert list(polled({"protocol": "davis"}, dashed)[0].values) == ["pressure_hpa"]
    assert {event.name for event in polled({"protocol": "davis"}, bad)} == {"bad_checksum"}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            b"$WIMDA,30.2269,I,1.0236,B,17.7,C,,,43.3,,5.0,C,131.5,T,128.6,M,0.8,N,0.4,M*54",
            [1023.6, 17.7, 43.3, 131.5, 0.4],
        ),
        (b"$IIMWV,074,T,05.85,N,A*2E", [74, 3.0095]),
        (b"$IIMWV,,,,*4C", []),
        (b"$IIMWV,74,T,5,M,V", []),
        (b"$WIXDR,C,+023.0,C,TEMP,P,1.0199,B,PRESS,H,039.6,P,RH*33", [23, 1019.9, 39.6]),
        (b"$WIXDR,C,026.0,C,,*56", [26]),
        (b"$WIXDR,C,3,C,DEWPOINT,C,9,C,AIR", [9]),
        (b"0R2,Ta=74.6F,Ua=14.7P,Pa=1012.9H", [23.6667, 14.7, 1012.9]),
        (b"0R1,Dm=027D,Sm=4.0#", [27]),
    ],
)
def test_nmea_and_vaisala_examples(line, expected):
    (sample,) = streamed({"protocol": "nmea" if line[:1] == b"$" else "vaisala"}, line + b"\r\n")
    assert list(sample.values.values()) == pytest.approx(expected, 1e-4)


def test_nmea_transducers_are_taken_by_name_and_kind():
    settings = {"protocol": "nmea", "transducers": {"temp_module_c": "PANEL", "ghi_wm2": "PYRA", "temp_air_c": "1"}}
    (sample,) = streamed(settings, b"$WIXDR,C,104,F,PANEL,G,812,,PYRA,H,55,P,1,C,9.5,C,AIR,C,21.5,C,1\r\n")
    assert sample.values == {"temp_module_c": 40, "ghi_wm2": 812, "humidity_pct": 55, "temp_air_c": 21.5}


def test_damaged_text_is_refused():
    assert streamed({"protocol": "nmea"}, b"$IIMWV,075,T,05.85,N,A*2E\n")[0].name == "bad_checksum"
    assert streamed({"protocol": "vaisala"}, b"0R1,Dn=0m=032D\n")[0].name == "not_a_number"
    assert streamed({"protocol": "vaisala"}, b"0r1,Dm=027DAAA\n")[0].name == "bad_checksum"
    assert make_scheduler({"protocol": "vaisala", "crc": True}).step(b"", 0)[1] == b"0r0Kld\r\n"


@pytest.mark.parametrize(
    ("command", "replies"),
    [
        ("M", {b"0M!": b"00013", b"0D0!": b"0+3.14", b"0D1!": b"0D1!\r\n0-9999+1.414"}),
        ("CC", {b"0CC!": b"000203", b"0D0!": b"0+3.14+2.718+1.414Ipz"}),
        ("R0", {b"0R0!": b"0R0!0+3.14-2+1.414"}),
    ],
)
def test_sdi12_measurements(command, replies):
    events = polled(SDI12 | {"command": command}, lambda request: replies[request] + b"\r\n")
    assert events == [Sample({"ghi_wm2": 3.14, "temp_air_c": 1.414})]


def scripted(*replies):
    """Answers each request with the next reply, and keeps the requests."""

    def answer(request):
        answer.requests.append(request)
        return replies[len(answer.requests) - 1]

    answer.requests = []
    return answer


GOOD_WITH_CRC = b"0+3.14+2.718+1.414Ipz\r\n"


@pytest.mark.parametrize(
    ("replies", "commands", "faults"),
    [
        ([b"00003\r\n", b"0+3.14+2.718+1.414Ip\r\n"], [b"0MC!", b"0D0!", b"0D0!"], ["bad_frame"]),
        ([b"00003\r\n", b"0+3.15+2.718+1.414Ipz\r\n"], [b"0MC!", b"0D0!", b"0D0!"], ["bad_checksum"]),
        ([b"00003\r\n", b"", b"", b""], [b"0MC!", *[b"0D0!"] * 4], ["no_reply"]),
        ([b"", b"00003\r\n"], [b"0MC!", b"0MC!", b"0D0!"], ["no_reply"]),
        ([b"00003\r\n", b"0\r\n", b"00003\r\n"], [b"0MC!", b"0D0!"] * 2, []),
        ([b"00003\r\n", b"0AP@\r\n", b"00003\r\n"], [b"0MC!", b"0D0!"] * 2, []),
    ],
)
def test_sdi12_asks_again_after_silence_or_damage_and_measures_again_after_a_bare_address(replies, commands, faults):
    answer = scripted(*replies, GOOD_WITH_CRC)
    *events, sample = converse(make_scheduler(SDI12 | {"command": "MC", "poll_seconds": 60}), answer, 4096, seconds=50)
    assert (answer.requests, [event.name for event in events]) == (commands, faults)
    assert sample == Sample({"ghi_wm2": 3.14, "temp_air_c": 1.414})


def test_sdi12_gives_up_after_three_repeats():
    answer = scripted(*[b""] * 4)
    events = converse(make_scheduler(SDI12 | {"poll_seconds": 60}), answer, 4096, seconds=50)
    assert (len(answer.requests), [event.name for event in events]) == (4, ["no_reply"])


def vedirect_block(*fields):
    head = b"".join(b"\r\n" + field for field in (*fields, b"Checksum\t"))
    return head + bytes([-sum(head) % 256])


def test_a_victron_chargers_second_block_is_no_fault_but_a_battery_monitor_is():
    second, monitor = vedirect_block(b"H19\t8272", b"HSDS\t7"), vedirect_block(b"V\t12065", b"SOC\t876")
    events = streamed({"protocol": "vedirect"}, second + BLOCK + second)
    assert [event.values.get("energy_wh") for event in events] == [82720, None, 82720]
    assert streamed({"protocol": "vedirect"}, monitor)[0].name == "no_fields"


def buffered_bytes(holder):
    if isinstance(holder, bytes | bytearray):
        return len(holder)
    parts = [part for part in vars(holder).values() if isinstance(part, bytes | bytearray | LineSplitter)]
    assert parts, "no buffer was found"
    return sum(map(buffered_bytes, parts))


GOOD = {
    "modbus": ({"profile": "eastron-sdm630"}, modbus_responder(pack_registers(52, "f", 5))),
    "sunspec": ({}, modbus_responder(inverter(5))),
    "davis": ({}, lambda request: console(capture("davis/loop1_a.bin"))(request)),
    "sdi12": (SDI12, lambda request: b"00003\r\n" if b"M" in request else b"0+1+2+3\r\n"),
    "vedirect": ({}, BLOCK),
    "nmea": ({}, b"$IIMWV,344.0,R,005.9,M,A*31\r\n"),
    "vaisala": ({}, b"0R1,Dm=027D,Sm=0.1M\r\n"),
    "line": ({"fields": {"power_w": "P"}}, b'\n{"P": 5}\n'),
}


@pytest.mark.parametrize("protocol", GOOD)
def test_after_noise_and_damage_the_next_good_frame_is_read(protocol):
    settings, good = GOOD[protocol]
    rng = random.Random(0)
    settings = settings | {"protocol": protocol}

    def damaged(frame):
        frame = bytearray(frame)
        for _ in range(rng.randrange(3)):
            inserted = rng.randbytes(rng.randrange(3))
            start = rng.randrange(len(frame) + 1)
            frame[start : start + rng.randrange(3)] = inserted
        return rng.randbytes(rng.choice([0, 0, 3, 1500])) + frame

    scheduler = make_scheduler(settings)
    for now in range(0, 10_000, 250):
        if callable(good):
            converse(scheduler, lambda request: damaged(good(request)), rng.choice([50, 4096]), now, 40)
            assert len(scheduler._received) <= 1024
            assert converse(scheduler, good, 4096, now + 40, 200)[-1] == polled(settings, good)[0]
        else:
            scheduler.step(b"".join(damaged(good) for _ in range(20)) + rng.choice([b"", b"A" * 9000]), now)
            assert buffered_bytes(scheduler._parser) <= 4096
            assert scheduler.step(good, now)[0][-1][1] == streamed(settings, good)[0]


@pytest.mark.parametrize(
    ("name", "register", "expected"),
    [
        ("modbus/sdm230_input", {"address": 0, "type": "float32"}, 236.314),
        ("modbus/sdm230_input", {"address": 70, "type": "float32"}, 49.9512),
        ("modbus/sdm630_input", {"address": 0, "type": "float32"}, 234.636),
        ("modbus/sdm630_input", {"address": 12, "type": "float32"}, 535.124),
        ("modbus/sdm630_input", {"address": 70, "type": "float32"}, 49.9),
        ("sunspec/sma_sb36_2023-08-10", {"address": 40201, "type": "uint16", "times_ten_to": 40202}, 49.98),
        ("sunspec/fimer_pvs_2024-07-22", {"address": 40086, "type": "uint16", "times_ten_to": 40087}, 49.99),
        ("sunspec/emulated_der_701", {"address": 40087, "type": "uint32", "times_ten_to": 40185}, 60.01),
    ],
)
def test_a_users_own_registers_reach_the_captures_other_values(name, register, expected):
    (sample,) = polled(
        {"protocol": "modbus", "registers": {"power_w": register}}, modbus_responder(captured_registers(f"{name}.regs"))
    )
    assert sample.values["power_w"] == pytest.approx(expected, rel=1e-5)
