"""Faults that users of other loggers have reported."""

import itertools
import os
import struct
import termios
from contextlib import closing

import pytest

from sunahead.base.times import HOUR
from sunahead_trainer.simulation.devices import Pty
from support.devices import (
    DUSK,
    METER,
    SUNSPEC,
    capture,
    captured_registers,
    inverter,
    modbus_responder,
    pack_registers,
    with_crc,
)

CSV = 'format = "csv"\nfields = { power_w = 1, temp_air_c = 2 }'
COUNTER = 'fields = { energy_wh = "E" }'
VEDIRECT = 'protocol = "vedirect"'
BLOCK = b"\r\nV\t12800\r\nVPV\t36500\r\nPPV\t123\r\nChecksum\tv"
WATTS = pack_registers(52, "f", 1500)
meter = modbus_responder(WATTS)


def powers_from_counter(rig, totals, every=10):
    for number, total in enumerate(totals):
        rig.send(b'{"E": %d}\n' % total, number * every + 1)
    return rig.powers(len(totals) * every)


def test_polling_resumes_after_fourteen_silent_hours(bench):
    rig = bench(METER)
    assert rig.powers(60, meter) == [1500]
    rig.run(14 * HOUR)
    assert rig.powers(60, meter) == [1500]


@pytest.mark.parametrize("has_port", [True, False])
def test_an_inverter_that_is_off_at_start_is_discovered_later(bench, tmp_path, has_port):
    rig = bench(SUNSPEC)
    if not has_port:
        rig.unplug()
    assert rig.run(300) == []
    rig.pty = rig.pty or Pty(tmp_path / "tty")
    assert rig.powers(60, modbus_responder(inverter(900))) == [900]


def test_the_last_reading_at_dusk_does_not_last_all_night(bench):
    rig = bench(METER, at=DUSK - HOUR // 2)
    assert rig.powers(55, modbus_responder(pack_registers(52, "f", 20))) == []
    assert [(r.values["power_w"], r.night_zero) for r in rig.run(125)] == [(20, False), (0, True), (0, True)]


def test_a_timeout_at_noon_is_missing_and_not_zero(bench):
    rig = bench(METER)
    assert rig.run(600) == []
    assert (rig.status()["state"], list(rig.status()["faults"])) == ("silent", ["no_reply"])


@pytest.mark.parametrize("evening_seconds", [0, 60])
def test_exceptions_all_night_are_logged_once_and_dawn_rediscovers(bench, caplog, evening_seconds):
    rig = bench(SUNSPEC, at=DUSK)
    rig.run(evening_seconds, modbus_responder(inverter(20)))
    rig.run(14 * HOUR, lambda _: bytes.fromhex("01 83 04 40 F3"))
    assert len([record for record in caplog.records if record.levelname == "WARNING"]) == 1
    assert rig.powers(60, modbus_responder(inverter(70, base=50000))) == [70]


@pytest.mark.parametrize(("device", "registers"), [(SUNSPEC, inverter(1500)), (METER, WATTS)], ids=["sunspec", "map"])
def test_all_ones_from_a_rebooting_inverter_is_no_number(bench, device, registers):
    rig = bench(device)
    rig.run(15, modbus_responder(registers))
    rig.run(10, modbus_responder(dict.fromkeys(registers, 0xFFFF)))
    assert rig.powers(95, modbus_responder(registers)) == [1500, 1500]


def test_a_sleeping_inverter_gives_0_w_and_not_the_number_that_means_no_value(bench):
    rig = bench(SUNSPEC)
    assert rig.powers(120, modbus_responder(captured_registers("sunspec/sma_sb36_2025-06-08_night.regs"))) == [0, 0]


def test_an_inverter_that_answers_without_a_value_gives_no_number(bench):
    rig = bench(SUNSPEC)
    assert rig.run(120, modbus_responder(inverter(0x8000))) == []
    assert rig.status()["empty_samples"]


def test_a_scale_factor_that_changes_is_followed(bench):
    rig = bench(SUNSPEC)
    assert [rig.powers(60, modbus_responder(inverter(13950, exponent))) for exponent in (-1, -2)] == [[1395], [139.5]]


def test_a_lifetime_counter_that_briefly_reads_zero_is_not_counted_again(bench):
    rig = bench(COUNTER)
    assert powers_from_counter(rig, [14676434, 14676442, 0, 14676450], every=15) == [pytest.approx(8 * HOUR / 30)]
    assert rig.status()["faults"] == {"counter_jump": 1}


def test_restarts_that_clear_the_day_counter_give_no_spike_or_negative_power(bench):
    rig = bench(COUNTER)
    powers = powers_from_counter(rig, [*range(9000, 9012), *[0, 0, 1] * 12])
    assert powers
    assert all(0 <= power <= 360 for power in powers)
    assert not rig.status()["out_of_range"]


def test_a_day_counter_that_resets_at_dawn_gives_no_spike(bench):
    powers = powers_from_counter(bench(COUNTER), [21000] * 240 + list(range(24)))
    assert (set(powers[:-4]), powers[-2:]) == ({0}, [360, 360])


def test_a_port_that_vanishes_during_a_read_is_reported(bench):
    rig = bench(METER)
    rig.run(0.5)
    rig.unplug()
    assert rig.run(60) == []
    assert (rig.status()["state"], list(rig.status()["faults"])) == ("no_port", ["port_error"])


def test_a_port_that_vanishes_just_before_the_input_flush_is_caught(bench, monkeypatch):
    flush = termios.tcflush

    def flush_a_dead_pty(_, queue):
        far, near = os.openpty()
        os.close(far)
        try:
            flush(near, queue)
        finally:
            os.close(near)

    with monkeypatch.context() as patch:
        patch.setattr(termios, "tcflush", flush_a_dead_pty)
        rig = bench(METER)
    assert "Input/output error" in rig.status()["last_fault"]
    assert rig.powers(60, meter) == [1500]


def test_a_replugged_adapter_is_followed_and_the_old_handle_closed(bench, tmp_path):
    rig = bench(METER)
    handle = rig.sources.open_ports[0].fileno()
    with closing(Pty(tmp_path / "other")) as other:
        rig.unplug()
        rig.run(1)
        with pytest.raises(OSError, match="Bad file descriptor"):
            os.fstat(handle)
        (tmp_path / "tty").symlink_to(other.link)
        rig.pty = other
        assert rig.powers(59, meter) == [1500]
        rig.pty = None


def test_an_echo_is_skipped_and_alone_is_silence(bench):
    rig = bench(METER)
    assert rig.powers(60, lambda request: request + meter(request)) == [1500]
    assert rig.run(60, lambda request: request) == []
    assert list(rig.status()["faults"]) == ["no_reply"]


def test_zero_bytes_around_a_frame_do_not_spoil_it(bench):
    rig = bench('protocol = "modbus"\nunit = 4\nregisters.power_w = { address = 0x121, type = "uint16" }')
    rig.run(1, lambda _: bytes.fromhex("00 04 83 02 D0 F0 00"))
    assert rig.requests == [bytes.fromhex("04 03 01 21 00 01 D5 A9")]
    assert "exception 2" in rig.status()["last_fault"]


@pytest.mark.parametrize(("delay", "reading_count"), [(0.65, 2), (1.15, 0), (1.4, 0)])
def test_a_late_reply_is_not_taken_for_the_next_answer(bench, delay, reading_count):
    registers = 'ghi_wm2 = { address = 0, type = "float32" }, power_w = { address = 52, type = "float32" }'
    rig = bench(f'protocol = "modbus"\ntimeout_seconds = 0.5\nregisters = {{ {registers} }}')
    voltage = with_crc(b"\1\3\4" + struct.pack(">f", 230.2))

    def answer(request):
        if request[3] == 52:
            rig.send(meter(request), 0.3)
        else:
            rig.send(voltage, delay)
        return b""

    # A reply that is late enough to overlap the next request costs that one's answer too.
    assert [reading.values for reading in rig.run(120, answer)] == [{"power_w": 1500}] * reading_count
    assert rig.status()["faults"]["late_reply"]
    assert rig.powers(60, modbus_responder(WATTS | pack_registers(0, "f", 800))) == [1500]


def test_units_get_a_pause_between_them_and_a_silent_one_starves_nobody(bench):
    rig = bench(METER, f"{METER}\nunit = 2")
    times = [0]

    def answer(request):
        times.append(rig.now)
        return modbus_responder(WATTS, pack_registers(52, "f", 700))(request) if times[-1] - times[-2] > 0.07 else b""

    assert rig.powers(60, answer) == [2200]
    assert rig.run(60, modbus_responder(None, WATTS)) == []
    assert (rig.status("b")["samples"], rig.status("b")["faults"]) == (12, {})


def test_a_raw_checksum_byte_or_a_nul_in_a_label_invents_nothing(bench):
    rig = bench(VEDIRECT)
    rig.send(capture("vedirect/bluesolar_1.23.dump")[:3000], 1)
    assert 4 <= rig.powers(60)[0] <= 8
    rig.send(BLOCK.replace(b"VPV", b"V\0PV"))
    assert rig.run(60) == []
    assert rig.status()["faults"]["bad_frame"] == 1


@pytest.mark.parametrize("size", [0, 50])
def test_a_console_that_sends_no_whole_packet_is_woken_and_asked_again(bench, size):
    rig = bench('protocol = "davis"')
    packet = capture("davis/loop1_a.bin")
    packets = iter([packet[:size], packet])
    rig.run(9, lambda request: b"\n\r" if request == b"\n" else b"\6" + next(packets))
    assert (rig.requests, rig.status()["samples"]) == ([b"\n", b"LOOP 1\n"] * 2, 1)


def test_opening_in_the_middle_of_a_line_drops_its_tail(bench):
    rig = bench(CSV)
    rig.send(b"4.5,21.0\n1234.5,21.0\n")
    assert rig.powers(60) == [1234.5]


def test_endless_bytes_without_a_line_end_do_not_stall_the_reader(bench):
    rig = bench(CSV)
    for number, data in enumerate([b"\n", *[b"7" * 2000] * 100, b"\n1234.5,21\n"]):
        rig.send(data, number / 10)
    assert rig.powers(60) == [1234.5]
    assert rig.status()["faults"] == {"line_too_long": 1}


def test_a_hex_frame_straight_after_the_checksum_is_skipped(bench):
    rig = bench(VEDIRECT)
    rig.send(BLOCK + b":A0102000543\n" + BLOCK)
    assert rig.powers(60) == [123]
    assert (rig.status()["samples"], rig.status()["faults"]) == (2, {})


def test_a_stray_byte_and_an_old_reply_do_not_spoil_later_polls(bench):
    rig = bench(METER)
    strays = itertools.chain([b"\xff"], itertools.repeat(b""))
    rig.send(with_crc(b"\1\4\4" + struct.pack(">f", 4000)), 5)
    assert rig.powers(120, lambda request: next(strays) + meter(request)) == [1500, 1500]


@pytest.mark.parametrize("end", [(), (0,), (0, 0)])
def test_a_model_chain_without_its_end_marker_is_read(bench, end):
    rig = bench(SUNSPEC)
    assert rig.powers(60, modbus_responder(inverter(900, end=end))) == [900]
    assert rig.status()["faults"] == {}


def test_an_arduino_that_restarts_on_opening_is_not_opened_again(bench, monkeypatch):
    rig = bench(CSV)
    monkeypatch.setattr("serial.Serial.open", lambda _: pytest.fail("the port was opened again"))
    rig.send(b"Logger 2,1\r\n", 2)
    rig.send(b"1234.5,21\r\n", 900)
    assert rig.powers(960) == [1234.5]
