"""SunSpec: Modbus units that describe their own registers, as a chain of standard models."""
