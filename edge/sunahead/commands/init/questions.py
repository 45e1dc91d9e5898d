"""Ask for what the flags left out. A wrong answer gets the config reader's own message, and another try."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from sunahead.base.errors import InputError, excerpt, suggest
from sunahead.commands.init.draft import Answers, array_keys, has_device, parse_watts
from sunahead.config.arrays import MAX_ARRAYS
from sunahead.config.file import Config
from sunahead.protocols.catalogue import PROTOCOLS, load_protocol
from sunahead.protocols.cells import NAMED_FORMATS
from sunahead.protocols.line import FORMATS
from sunahead.protocols.modbus.profiled import profile_names
from sunahead.protocols.modbus.unit import TCP_SCHEME, UnitProtocol
from sunahead.protocols.mqtt import MqttProtocol
from sunahead.weather.settings import PROVIDERS
from sunahead.web.settings import USUAL_LISTEN

# Makes the config from a set of answers, and raises InputError if one is wrong.
Verify = Callable[[Answers], Config]
# A key, its question, and the answer that Enter gives.
Question = tuple[str, str, str | None]

# Each question, and the answer that Enter gives. None means that one must be typed.
SITE_QUESTIONS = {
    "id": ("A short name for the site", "roof"),
    "latitude": ("Latitude, as in 50.33 N", None),
    "longitude": ("Longitude, as in 4.03 W", None),
    "timezone": ("Time zone", "UTC"),
    "capacity_w": ("The inverter's AC limit (with a battery, the most PV power that it takes), as in 5.2 kW", None),
    "mqtt_host": ("The MQTT broker's host, or host:port", "localhost"),
    "model": ("A trained model file, or Enter for none", ""),
}
# Stand-ins for answers that are yet to come, so that each one can be checked as it is given.
STAND_INS_FOR_CHECKING = {"id": "roof", "latitude": "0", "longitude": "0", "timezone": "UTC", "capacity_w": "1000"}
ARRAY_STAND_INS = ("0", "180", "1000")
SCALE_QUESTION = ("scale", "Factors, as in power_w=1000 for kW, or Enter for none", "")
MAX_CHOICES_IN_QUESTION = 12
PROFILE_COLUMNS = 3
WEATHER_OFFER = """A weather forecast makes tomorrow's forecast much better. The agent can fetch one from Open-Meteo,
which is then sent the site's position. It is free for non-commercial use only: see https://open-meteo.com/en/terms"""
WEB_OFFER = f"The agent can show its forecast on a page at http://{USUAL_LISTEN}/, which only this machine can reach."


def interview(given: Answers, defaults: Answers, ports: Sequence[str], verify: Verify) -> Answers:
    """Add to the `given` answers by asking."""
    answers = dict(given)
    # A port that is asked for is checked before its protocol is known, so one that needs no other keys stands in.
    stand_ins = STAND_INS_FOR_CHECKING if has_device(given) else STAND_INS_FOR_CHECKING | {"protocol": "sunspec"}
    verify(stand_ins | answers)  # asking again cannot fix a wrong flag

    def ask_until_valid(ask: Callable[[], Answers]) -> None:
        answers.update(_valid_answer(ask, stand_ins | answers, verify))

    for key, (question, default) in SITE_QUESTIONS.items():
        if key not in answers:
            ask_until_valid(partial(_ask, key, question, defaults.get(key, default)))
    if not has_device(answers):
        ask_until_valid(partial(_ask_port, ports))
        questions: Iterable[Question] = ()
        if "port" in answers:
            answers |= _ask_protocol(answers["port"])
            questions = _port_questions(answers, verify)
        elif "protocol" in answers:
            questions = _topic_questions(answers)
        for key, question, default in questions:
            ask_until_valid(partial(_ask, key, question, default))
    # These come last, and the end of input skips them, so that a script that does not know them still works.
    with suppress(EOFError):
        if array_keys(1)[0] not in answers:
            for array in _ask_arrays(dict(answers), verify):
                answers |= array
        if "weather" not in answers and _is_wanted(WEATHER_OFFER, "Fetch it?"):
            answers["weather"] = PROVIDERS[0]
        if "web" not in answers and _is_wanted(WEB_OFFER, "Serve it?"):
            answers["web"] = USUAL_LISTEN
    return answers


def _valid_answer(ask: Callable[[], Answers], others: Answers, verify: Verify) -> Answers:
    """Ask until the answer is right beside the others."""
    while True:
        try:
            answer = ask()
            verify({**others, **answer})
            return answer
        except InputError as error:
            print(f"  {error}")


def _ask(key: str, question: str, default: str | None, choices: Sequence[str] = ()) -> dict[str, str]:
    """Ask one question, and return {key: answer}. With a default of "", Enter skips it and nothing is returned."""
    if 0 < len(choices) <= MAX_CHOICES_IN_QUESTION:
        question += f" ({', '.join(choices)})"
    if default:
        question += f" [{default}]"
    while True:
        answer = input(f"{question}: ").strip() or default
        if answer is None:
            print("  this one needs an answer")
            continue
        if not answer:
            return {}
        if not choices or answer in choices:
            return {key: answer}
        print(f"  unknown {key} {excerpt(answer)}; {suggest(answer, choices)}")


def _ask_port(ports: Sequence[str]) -> Answers:
    options = "a number above, a path" if ports else "a path"
    print("On the network, a port is tcp://host[:port] for Modbus TCP, or socket://host:port for a serial gateway.")
    print("If Home Assistant or another program publishes the value on the broker, answer mqtt.")
    answer = _ask("port", f"The inverter's or meter's port: {options}, one of those, or Enter for none", "")
    if answer.get("port", "").lower() == "mqtt":
        return {"protocol": "mqtt"}
    if answer and answer["port"].isdecimal():
        numbered_ports = {str(number): path for number, path in enumerate(ports, start=1)}
        if answer["port"] not in numbered_ports:
            raise InputError(f"no port has the number {excerpt(answer['port'])}")
        return {"port": numbered_ports[answer["port"]]}
    return answer


def _ask_protocol(port: str) -> dict[str, str]:
    """Ask for the protocol, and for its profile or format."""
    protocols = [name for name in PROTOCOLS if name != "mqtt"]
    if port.startswith(TCP_SCHEME):
        protocols = [name for name in protocols if issubclass(load_protocol(name), UnitProtocol)]
    answers = _ask("protocol", "Its protocol", "modbus", protocols)
    if answers["protocol"] == "modbus":
        _show_profiles()
        answers |= _ask("profile", "Its profile", None, profile_names())
    if answers["protocol"] == "line":
        answers |= _ask("format", "Its lines' format", "json", list(FORMATS))
    return answers


def _show_profiles() -> None:
    names = profile_names()
    width = max(map(len, names))
    rows = math.ceil(len(names) / PROFILE_COLUMNS)
    print("Profiles (with a battery, choose the one for a hybrid):")
    for row in range(rows):
        print("".join(f"  {name:{width}}" for name in names[row::rows]).rstrip())


def _ask_arrays(answers: dict[str, str], verify: Verify) -> Iterator[Answers]:
    """Ask for one plane of the roof after another, and yield each once it is complete."""
    unassigned_w = parse_watts(answers["capacity_w"], "capacity")
    for number in range(1, MAX_ARRAYS + 1):
        keys = array_keys(number)
        plane, skip = ("The roof's", "to skip the roof") if number == 1 else ("Another plane's", "for no more")
        questions = (
            (f"{plane} tilt in degrees (0 is flat), or Enter {skip}", ""),
            ("The direction that it faces, as in SE or 135 (180 is south)", None),
            ("Its modules' rating", f"{unassigned_w:.0f} W" if unassigned_w >= 1 else None),
        )
        array = dict(zip(keys, ARRAY_STAND_INS, strict=True))
        for key, (question, default) in zip(keys, questions, strict=True):
            answer = _valid_answer(partial(_ask, key, question, default), answers | array, verify)
            if not answer:
                return
            array |= answer
        yield array
        answers = answers | array
        unassigned_w -= parse_watts(array[keys[-1]], "rating")


def _is_wanted(offer: str, question: str) -> bool:
    print(offer)
    while True:
        answer = input(f"{question} (yes, no) [no]: ").strip().lower()
        if answer in ("y", "yes", "", "n", "no"):
            return answer.startswith("y")
        print("  answer yes or no")


def _port_questions(answers: Answers, verify: Verify) -> Iterator[Question]:
    """What else a device on a port needs."""
    if answers["protocol"] in ("modbus", "sunspec"):
        protocol = verify(answers).devices[0].protocol
        assert isinstance(protocol, UnitProtocol)
        yield "unit", f"Its Modbus address [{protocol.unit.number}]", ""
    if answers["protocol"] in ("line", "sdi12"):
        by_name = answers.get("format") in ("json", "keyvalue")
        example = "key, as in power_w=P,ghi_wm2=G" if by_name else "position, as in ghi_wm2=1,temp_air_c=2"
        yield "fields", f"Each quantity's {example}", None
        yield SCALE_QUESTION
    if "://" not in answers["port"]:
        yield "baud", "Its baud rate, or Enter for the usual one", ""


def _topic_questions(answers: Answers) -> Iterator[Question]:
    """What a device on the broker needs. Each answer is in `answers` before the next question is chosen."""
    yield "topic", "Its topic, as in solar/ac/power", None
    yield "fields", "Each quantity's key, as in power_w=ENERGY.Power, or Enter if a message is a bare number", ""
    if "fields" in answers:
        yield "format", f"Its messages' format ({', '.join(NAMED_FORMATS)}) [json]", ""
    else:
        yield "quantity", "The number's quantity", "power_w"
    yield SCALE_QUESTION
    yield "hold_seconds", f"How many seconds a value stands, if no other follows [{MqttProtocol.HOLD_SECONDS:g}]", ""
    if venus := re.match(r"N/([^/]+)/", answers["topic"]):
        yield "keepalive_topic", "The topic that keeps a Victron GX publishing", f"R/{venus[1]}/keepalive"
