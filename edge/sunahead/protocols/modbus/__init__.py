"""Modbus: units, RTU and TCP framing, registers, device profiles and SunSpec."""
