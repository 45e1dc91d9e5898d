"""Sums of registers, numbers that mean no value, and state registers."""

import itertools

import pytest

from support.devices import modbus_responder, pack_registers, with_crc

HUAWEI = 'protocol = "modbus"\nprofile = "huawei-hybrid"\nunit = 1'
POWER = pack_registers(32064, "i", 4200)


def strings(third="", kind="uint16"):
    terms = f'{{ address = 1, type = "{kind}" }}, {{ address = 5, type = "{kind}" }}'
    return f'protocol = "modbus"\nregisters.power_w = [{terms}, {{ address = 6, type = "uint16"{third} }}]'


def failing_at(address, reply, answer):
    return lambda request: reply if int.from_bytes(request[2:4]) == address else answer(request)


def exception(code):
    return with_crc(bytes([1, 0x83, code]))


@pytest.mark.parametrize(
    ("kind", "words", "expected"),
    [
        ("uint16", (100, 20, 3), [123]),
        ("uint16", (100, 0xFFFF, 3), [103]),
        ("int16", (0x8000, 0x7FFF, 3), [3]),
        ("int16", (0x8000, 0x7FFF, 0xFFFF), []),
    ],
)
def test_a_term_without_a_value_is_left_out_and_a_sum_needs_one(bench, kind, words, expected):
    assert bench(strings(kind=kind)).powers(60, modbus_responder(dict(zip((1, 5, 6), words, strict=True)))) == expected


@pytest.mark.parametrize("reply", [b"", exception(2), exception(4), b"\1\3\2\0\0\0\0"])
def test_a_term_that_cannot_be_read_spoils_the_sum(bench, reply):
    rig = bench(strings())
    assert rig.run(60, failing_at(1, reply, modbus_responder({5: 20, 6: 3}))) == []
    assert rig.status()["faults"]


def test_an_optional_term_may_be_absent_but_may_not_vanish(bench):
    rig = bench(strings(", optional = true"))
    without, whole = modbus_responder({1: 100, 5: 20}), modbus_responder({1: 100, 5: 20, 6: 3})
    assert (rig.powers(60, without), rig.status()["faults"]) == ([120], {})
    assert rig.powers(60, whole) == [123]
    assert (rig.powers(60, without), list(rig.status()["faults"])) == ([], ["exception"])


@pytest.mark.parametrize("reply", [b"", exception(4)])
def test_an_optional_term_that_always_fails_is_soon_left_out_and_seldom_asked_for(bench, reply):
    rig = bench(strings(", optional = true"))
    answer = modbus_responder({1: 100, 5: 20})

    def lacking_6(request):
        return reply if request[3] + request[5] > 6 else answer(request)

    assert set(rig.powers(600, lacking_6)) == {120}
    assert sum(request[3] == 6 for request in rig.requests) <= 5
    assert rig.powers(420, modbus_responder({1: 100, 5: 20, 6: 3}))[-1] == 123


def test_a_finely_scaled_power_may_dip_below_zero_too(bench):
    rig = bench('protocol = "modbus"\nregisters.power_w = { address = 1, type = "uint16", scale = 0.1 }')
    assert rig.powers(60, modbus_responder(pack_registers(1, "h", -300))) == [-30]


def test_a_power_with_an_exponent_may_use_the_top_of_its_range(bench):
    rig = bench('protocol = "modbus"\nregisters.power_w = { address = 1, type = "uint16", times_ten_to = 2 }')
    assert rig.powers(60, modbus_responder(pack_registers(1, "Hh", 65500, -2))) == [655]


def test_a_busy_unit_is_asked_again(bench):
    rig = bench(HUAWEI)
    is_busy = itertools.cycle([True, True, False])
    answer = modbus_responder(POWER | {32089: 0x0200})
    assert rig.powers(60, lambda request: exception(6) if next(is_busy) else answer(request)) == [4200]
    assert rig.status()["faults"] == {}


@pytest.mark.parametrize("reply", [b"", exception(2), b"noise"])
def test_a_failing_state_is_asked_for_seldom_and_is_used_again_when_it_works(bench, reply):
    rig = bench(HUAWEI)
    answer = modbus_responder(POWER | {32089: 0x0201})
    readings = rig.run(600, failing_at(32089, reply, answer))
    assert [reading.values for reading in readings] == [{"power_w": 4200}] * 10
    assert (rig.status()["samples"], sum(rig.status()["faults"].values())) == (60, 5)
    assert rig.status()["last_fault"].startswith("its values came, but not its state")
    assert rig.run(120, answer)[-1].values == {"power_w": 4200, "curtailed": 1}


@pytest.mark.parametrize(
    ("profile", "registers", "expected"),
    [
        ("huawei-hybrid", pack_registers(32064, "i", 2**31 - 1) | {32089: 0xA000}, [0]),
        ("huawei-hybrid", pack_registers(32064, "i", 2**31 - 1) | {32089: 0x0200}, []),
        ("sma", pack_registers(30775, "i", -(2**31)) | pack_registers(30513, "Q", 30_847_780), [0]),
        ("sma", pack_registers(30775, "i", -1) | pack_registers(30513, "q", -1), []),
    ],
)
def test_no_power_is_0_w_only_from_an_inverter_that_is_asleep(bench, profile, registers, expected):
    rig = bench(f'protocol = "modbus"\nprofile = "{profile}"\nunit = 1')
    assert rig.powers(60, modbus_responder(registers)) == expected


@pytest.mark.parametrize("bit", range(16))
def test_only_some_of_kipps_flags_void_the_value(bench, bit):
    rig = bench('protocol = "modbus"\nprofile = "kipp-zonen-smp"\nparity = "none"')
    readings = rig.run(60, modbus_responder(pack_registers(2, "4H", 1, 1 << bit, 0, 742)))
    assert [reading.values for reading in readings] == ([] if bit in (0, 1, 2, 4, 6) else [{"ghi_wm2": 742}])


def test_a_logger_may_report_curtailment_in_words(bench):
    rig = bench('fields = { power_w = "P", curtailed = "C" }')
    for word in (b"true", b'"OFF"', b"0", b'"on"'):
        rig.send(b'{"P": 5, "C": %s}\n' % word, 1)
    assert rig.run(60)[0].values == {"power_w": 5, "curtailed": 0.5}
    assert (rig.sources.quantities, rig.status()["limited_samples"]) == (["power_w"], 2)
    assert rig.status()["values"] == {"power_w": 5, "curtailed": 1}
