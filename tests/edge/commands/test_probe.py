"""`probe` and `listen` in real time, against an independent Modbus server."""

import asyncio
import os
import select
import threading
from argparse import Namespace
from contextlib import closing, contextmanager

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from sunahead.base.errors import SunaheadError
from sunahead.commands.listening.listener import listen
from sunahead.commands.probe import probe, run
from sunahead_trainer.simulation.devices import Pty
from support.devices import METER, SUNSPEC, configure, inverter, pack_registers


@contextmanager
def pymodbus_server(kind, unit_registers, **options):
    """An independent RTU server."""

    async def start():
        units = [
            SimDevice(unit, [SimData(min(cells), values=list(cells.values()), datatype=DataType.REGISTERS)])
            for unit, cells in enumerate(unit_registers, 1)
        ]
        server = kind(units, framer=FramerType.RTU, ignore_missing_devices=True, **options)
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield server
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextmanager
def gateway(_folder, *unit_registers):
    with pymodbus_server(ModbusTcpServer, unit_registers, address=("127.0.0.1", 0)) as server:
        yield f"socket://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"


@contextmanager
def serial_line(folder, *unit_registers):
    """Two ptys, joined as by a cable."""
    done = threading.Event()

    def carry(*ends):
        while not done.is_set():
            for end in select.select(ends, [], [], 0.05)[0]:
                os.write(ends[end == ends[0]], os.read(end, 4096))

    with closing(Pty(folder / "near")) as near, closing(Pty(folder / "far")) as far:
        cable = threading.Thread(target=carry, args=(near.far_end, far.far_end), daemon=True)
        cable.start()
        try:
            with pymodbus_server(ModbusSerialServer, unit_registers, port=str(folder / "far"), baudrate=9600):
                yield "near"
        finally:
            done.set()
            cable.join()


@pytest.mark.parametrize("bus", [gateway, serial_line])
def test_listen_and_probe_against_pymodbus(tmp_path, capsys, monkeypatch, bus):
    def print_and_interrupt_at_a_fault(text="", **options):
        print(text, **options)
        if "  ! " in text:
            raise KeyboardInterrupt

    monkeypatch.setattr("sunahead.commands.probe.print", print_and_interrupt_at_a_fault, raising=False)
    # This runs in real time, so each unit is polled just once, and the server may be as slow as it likes.
    timing = "timeout_seconds = 30\npoll_seconds = 3600"
    devices = [f"{device}\nunit = {unit}\n{timing}" for unit, device in enumerate((METER, SUNSPEC, METER), 1)]
    with bus(tmp_path, pack_registers(52, "f", 1500), inverter(900), pack_registers(12, "f", 1)) as port:
        results = listen(configure(tmp_path, *devices[:2], port=port), 60)
        texts = [result.text for result in results.values()]
        assert texts == ["power_w 1500.0", "power_w 900.0 (model 101, producing)"]
        with pytest.raises(SunaheadError, match='no readings from "c"'):
            probe(configure(tmp_path, *devices, port=port), 60, "c")
    assert "exception 2: it has no such register" in capsys.readouterr().out


def test_listen_tells_a_held_port_from_an_absent_one(bench, tmp_path):
    assert "does not exist" in listen(configure(tmp_path, METER), 60)["a"].text
    bench(METER)
    assert listen(configure(tmp_path, METER), 60)["a"].state == "busy"


@pytest.mark.parametrize(("seconds", "expected"), [(0.2, "0.2"), (None, "0.1")])
def test_probe_stops_by_itself_without_a_terminal(tmp_path, capsys, monkeypatch, seconds, expected):
    monkeypatch.setattr("sunahead.commands.probe.SECONDS_WITHOUT_TERMINAL", 0.1)
    with pytest.raises(SunaheadError, match='no readings from "a"'):
        run(Namespace(config=configure(tmp_path, METER).path, seconds=seconds, device=None, topic=None))
    assert f"Listening for {expected} s" in capsys.readouterr().out
