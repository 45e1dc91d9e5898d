"""The table of protocols, by their name in the config.

To add one, subclass one of the three kinds of protocol in contract.py in a new file, and list it here.
A new Modbus device needs only a profile: see modbus/profiled.py.
"""

from sunahead.protocols import davis, line, mqtt, nmea, sdi12, vaisala, vedirect
from sunahead.protocols.contract import DeviceProtocol
from sunahead.protocols.modbus import profiled
from sunahead.protocols.modbus.sunspec.protocol import SunSpecProtocol

PROTOCOLS: dict[str, type[DeviceProtocol]] = {
    "line": line.LineProtocol,
    "modbus": profiled.ModbusProtocol,
    "sunspec": SunSpecProtocol,
    "mqtt": mqtt.MqttProtocol,
    "vedirect": vedirect.VeDirectProtocol,
    "davis": davis.DavisProtocol,
    "nmea": nmea.NmeaProtocol,
    "vaisala": vaisala.VaisalaProtocol,
    "sdi12": sdi12.Sdi12Protocol,
}
