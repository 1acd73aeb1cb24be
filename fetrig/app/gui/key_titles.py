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
    "temperature.mode": "Control",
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
}
_TABLES = "device|devices|dies|measure|screen|temperature|on_fault|define|setups|instruments|matrix"
_KEY = re.compile(rf"(?<![\w/\\.'\"-])\[?(?:{_TABLES})(?:\[\d+\]|\.\w+)+(?:\](?![\[.]\w))?")
_NOT_KEYS = (".toml", ".py", ".fetrig")


def kind_title(kind: str) -> str:
    return _KINDS.get(kind) or _plain(kind)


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
            words[-1] += f" {part + 1}"
        elif place == 1 and table in ("setups", "instruments", "define"):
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

    return without_flags(_KEY.sub(replace, message))


def _plain(name: str) -> str:
    words = name.replace("_", " ")
    return words[:1].upper() + words[1:]


def _lowered(title: str) -> str:
    return title[:1].lower() + title[1:] if title[1:2].islower() else title
