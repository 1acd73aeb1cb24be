"""What the forms call a recipe's keys. A field's own `title` goes before these."""

import re
from pathlib import PurePath

from fetrig.app.gui.option_wording import without_flags
from fetrig.settings.fields import Key

_KINDS = {
    "transfer": "Transfer, Id–Vg",
    "output": "Output, Id–Vd",
    "iv": "Any I-V",
    "split_cv": "Split C-V",
    "noise": "Noise spectrum",
    "trace": "Time trace",
    "admittance": "C-V and G-V",
}
# By a key's name, or by its table's and its own where the name alone would mislead.
_TITLES = {
    "order": "Order",
    "define": "Formulas",
    "devices": "Device",
    "measure": "Measurement",
    "W": "Width W",
    "L": "Length L",
    "EOT": "Oxide, EOT",
    "Cox": "Oxide capacitance",
    "tsi": "Film thickness",
    "device.channels": "Parallel channels",
    "device.kind": "Family",
    "device.measure": "Measurements",
    "pins": "Matrix outputs",
    "mirror": "Mirror the biases",
    "terminals": "Other terminals",
    "v": "Voltage limits",
    "i": "Compliance",
    "limits.vg": "Gate limits",
    "limits.vd": "Drain limits",
    "limits.vb": "Body limits",
    "max_step": "Largest step",
    "slew": "Fastest ramp",
    "limits.id": "Drain compliance",
    "limits.ig": "Gate compliance",
    "limits.ib": "Body compliance",
    "screen": "Screening",
    "min_on_off": "Least on/off ratio",
    "max_ig": "Largest gate current",
    "temperature.points": "Temperatures",
    "temperature.rate": "Ramp rate",
    "temperature.within": "Settled within",
    "temperature.hold": "Settling time",
    "temperature.from": "Ramp from",
    "temperature.to": "Ramp to",
    "temperature.every": "Measure every",
    "timeout": "Longest wait",
    "lift_probes": "Lift the probes",
    "at_end": "At the end",
    "on_fault": "After a fault",
    "on_fault.link": "Bus error",
    "on_fault.compliance": "Gate leaks",
    "on_fault.contact": "Lost contact",
    "on_fault.temperature": "Temperature is off",
    "notify": "Command to notify",
    "vg": "Gate voltage",
    "vd": "Drain voltage",
    "vb": "Body voltage",
    "id": "Drain current",
    "double": "There and back",
    "delay": "Delay",
    "hold": "Hold time",
    "sweep": "Swept by",
    "setup": "Cabling",
    "integration": "Integration time",
    "range": "Lowest range",
    "fixed_range": "Fixed current range",
    "read": "Also read",
    "parts": "Capacitances",
    "amplitude": "Test signal",
    "sensitivity": "Sensitivity",
    "gate_filter_tau": "Gate filter time",
    "band": "Frequency band",
    "along": "Sweep along",
    "sense": "Measured between",
    "stress.bias": "Stress bias",
    "stress.times": "Total stress times",
    "recovery.bias": "Resting bias",
    "recovery.times": "Recovery times",
    "stress.interval": "Sampling interval",
    "stop_shift": "Stop at a shift of",
    "stop_drift": "Stop at a drift of",
    "breakdown_ig": "Breakdown current",
    "trace.source": "Read by",
    "points": "Number of points",
    "resource": "Address",
    "prologix": "Prologix adapter",
    "control": "Control sensor",
    "instruments.sample": "Sample sensor",
    "instruments.output": "Heater output",
    "instruments.terminals": "Terminals",
    "four_wire": "Four-wire sensing",
    "cvu_model": "C-V unit",
    "cvu_corrections": "C-V unit's corrections",
    "cvu_cable": "C-V cable length",
    "ac_corner": "AC coupling corner",
    "setups": "Cabling",
    "instruments": "Instrument",
    "visa_library": "VISA library",
    "mode": "Control",
}
CABLINGS = {
    "iv": "I-V",
    "cgc": "C-V, gate to channel",
    "cgb": "C-V, gate to body",
    "cgg": "C-V, whole gate",
    "noise": "Noise",
}
_WORDS = {
    **{word: word.capitalize() for word in ("vg", "id", "ig", "is", "ib", "cgc", "cgb")},
    "host": "this PC",
    "setup": "cabling",
    "device_off": "channel off",
    "zero_vd": "zero Vd",
}
# What was written for a file or a terminal, and what the dashboard says in its place.
_PHRASES = {
    r"Run `fetrig safe`": "Use “Zero the outputs”",
    r"`fetrig safe`": "“Zero the outputs”",
    r"`fetrig compensate`": "“Compensate for C-V”",
    r"`fetrig probe`": "“Land probes”",
    r"`fetrig check`": "“Check”",
    r"; `fetrig abort [^`]+` stops it": "",
    r"give points, or from, to and every": "give temperatures, or a ramp under More settings",
    r'the vg of kind = "transfer"': "a transfer curve's gate voltage",
    r"give vg or id\b": "give the gate voltage or the drain current",
    r"or give id\b": "or give the drain current",
    r"in place of vg\b": "in place of gate voltages",
    r'use "host"': "choose “this PC”",
    r"\bmirror needs": "“Mirror the biases” needs",
    r"a valid integer": "a whole number",
    r"expected a number in \S+, found ''": "missing",
}
_TABLES = "device|devices|dies|measure|screen|temperature|on_fault|define|setups|instruments|matrix"
_KEY = re.compile(rf"(?<![\w/\\.'\"-])\[?(?:{_TABLES})(?:\[\d+\]|\.\w+)+(?:\](?![\[.]\w))?")
_SETTING = re.compile(r'(?<![\w./\\-])([a-z_]+) = "([^"]*)"(?: or "([^"]*)")?')
_NAME = re.compile(r"(?<![\w./\\'\"-])[a-z]+_[a-z_]+(?![\w/\\-]|\.\w)")
_NAMED_BY_THE_USER = ("setups", "instruments", "define", "force", "pins", "terminals")
_NOT_KEYS = (".toml", ".py", ".fetrig")


def kind_title(kind: str) -> str:
    return _KINDS.get(kind) or _plain(kind)


def word_title(word: object) -> str:
    """One of the words that a field offers."""
    return _WORDS.get(str(word), str(word))


def title_of(name: str, table: str = "") -> str:
    """`table` is the name of the key's table, or its kind if that is a measurement."""
    table = "device" if table == "devices" else table
    return _TITLES.get(f"{table}.{name}") or _TITLES.get(name) or _plain(name)


def describe(key: Key) -> str:
    """("measure", 0, "vd") as "Measurement 1, drain voltage"."""
    words: list[str] = []
    table = ""
    for place, part in enumerate(key):
        if isinstance(part, int) and words:
            words[-1] += f" {part + 1}" * (table in ("measure", "devices", "dies"))
        elif place and key[place - 1] in _NAMED_BY_THE_USER:
            words[-1] += f" {part}"
        else:
            words.append(title_of(str(part), table))
            table = str(part)
    if key[:2] == ("device", "limits") and len(words) > 2:
        words = words[2:]
    return ", ".join([*words[:1], *map(_lowered, words[1:])])


def reworded(message: str, file: str | None = None) -> str:
    """A message with the forms' words in place of keys, and of lines of the `file` in the forms."""
    if file is not None:
        name = re.escape(PurePath(file).name)
        message = re.sub(rf"(?m)^(?:.*[/\\])?{name}(?:, line \d+)?: ", "", message)

    def replace(found: re.Match[str]) -> str:
        if found[0].endswith(_NOT_KEYS):
            return found[0]
        parts = re.findall(r"\[(\d+)\]|(\w+)", found[0])
        text = describe(tuple(int(number) - 1 if number else name for number, name in parts))
        begins = not found.start() or message[found.start() - 1] == "\n"
        return text if begins else f"“{text}”"

    for phrase, instead in _PHRASES.items():
        message = re.sub(phrase, instead, message)
    message = _NAME.sub(_name_in_words, _SETTING.sub(_setting_in_words, message))
    return without_flags(_KEY.sub(replace, message))


def _name_in_words(found: re.Match[str]) -> str:
    return f"“{_TITLES[found[0]]}”" if found[0] in _TITLES else word_title(found[0])


def _setting_in_words(found: re.Match[str]) -> str:
    name, *words = filter(None, found.groups())
    return f"“{title_of(name, 'trace')}: {' or '.join(map(word_title, words))}”"


def _plain(name: str) -> str:
    words = name.replace("_", " ")
    return words[:1].upper() + words[1:]


def _lowered(title: str) -> str:
    return title[:1].lower() + title[1:] if title[1:2].islower() else title
