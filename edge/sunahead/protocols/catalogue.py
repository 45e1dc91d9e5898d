"""The table of protocols, by their name in the config. Only those that are used are imported, to save memory.

To add one, subclass one of the three kinds of protocol in contract.py in a new file, and list it here.
A new Modbus device needs only a profile: see modbus/profiled.py.
"""

from importlib import import_module

from sunahead.protocols.contract import DeviceProtocol

# Each protocol's module in this package, and its class.
PROTOCOLS = {
    "line": ("line", "LineProtocol"),
    "modbus": ("modbus.profiled", "ModbusProtocol"),
    "sunspec": ("modbus.sunspec.protocol", "SunSpecProtocol"),
    "mqtt": ("mqtt", "MqttProtocol"),
    "vedirect": ("vedirect", "VeDirectProtocol"),
    "davis": ("davis", "DavisProtocol"),
    "nmea": ("nmea", "NmeaProtocol"),
    "vaisala": ("vaisala", "VaisalaProtocol"),
    "sdi12": ("sdi12", "Sdi12Protocol"),
}


def load_protocol(name: str) -> type[DeviceProtocol]:
    module, class_name = PROTOCOLS[name]
    protocol_class: type[DeviceProtocol] = getattr(import_module(f"sunahead.protocols.{module}"), class_name)
    return protocol_class
