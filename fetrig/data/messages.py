"""Warnings and refusals: text for people, with a lasting code for programs."""

import enum
from collections.abc import Iterable


class Code(enum.Enum):
    """The kinds of warning, with their meanings. The names are public, in lower case."""

    MISSING_FACT = "A fact such as W, Cox or Vd is unknown, and an option can give it"
    UNSUPPORTED = "The data cannot support the method"
    DEAD = "The device is open, shorted, or beyond its gate's control"
    METHOD_FAILED = "The method has a bug"
    ASSUMED = "A fact was inferred, replaced, or taken from elsewhere"
    ASSUMED_POLARITY = "The polarity was inferred. Only a sweep's first value says so"
    ASSUMED_JUNCTIONLESS = "The device is taken as junctionless from the shape of its curve"
    JOINED_ON_TRUST = "Runs, folders or files are joined that nothing states to be of one sample"
    MIXED_THRESHOLD = "In a junctionless device the method mixes Vth and Vfb"
    BOUND = "The value, or one that it rests on, is only a bound"
    SHORT_RANGE = "The sweep does not reach far enough"
    EXTRAPOLATED = "The value lies far beyond the data, or moves with the range of the sweep"
    FEW_POINTS = "There are too few points, curves or events"
    NOISE_FLOOR = "The signal is near or under the noise"
    POOR_FIT = "The points do not follow the model"
    Y_NOT_STRAIGHT = "The Y-function bends"
    APPROXIMATION = "The method's assumptions hold only roughly here"
    SERIES_RESISTANCE = "Series resistance shifts the value"
    AMBIGUOUS = "The curve can be read in more than one way"
    IMPLAUSIBLE = "The value is unphysical, or disagrees with another"
    LEFT_OUT = "Points, curves or parts of a file were not used"
    GLITCH = "The curve has a stray reading, a step or a bump"
    COMPLIANCE = "Points in compliance were not used"
    INCOMPLETE = "The sweep or the file is, or may be, cut short"
    DAMAGED = "The run's file was damaged or altered"
    MISSING_LOG = "The run's `-wal` file is not beside it"
    INSTRUMENT_LIMIT = "An instrument was overloaded, too slow or too imprecise"
    AMPLIFIER = "The noise amplifier's gain, bias or current is in doubt"
    BIAS_INTERRUPTED = "The bias was taken off during the sweep"
    STRESS_INTERRUPTED = "A pause, a fault or a crash took a stress off, so the device recovered"
    STRESSED_BEFORE = "The device was not fresh when its stress began"
    SLOW_SENSE = "The device had time to recover between its stress and the reading"
    TEMPERATURE = "The temperature was off its set point, or drifted"
    CONTACT = "A contact may be open, or the cabling wrong"
    GATE_LEAK = "The gate current reached its limit, or is a notable part of the drain's"
    COMPENSATION = "The C-V compensation is missing or stale"
    OTHER = "It has no code: it was stored by fetrig 0.1.0, or a plug-in gave none"

    def __call__(self, wording: str, share: float | None = None) -> str:
        """A message with this code. A `share` goes in place of "{}", as a percentage."""
        return Message.of(self, wording, None if share is None else round(100 * share))

    @classmethod
    def named(cls, name: str) -> "Code":
        """The code with this public name. A later version's is `OTHER`."""
        return cls.__members__.get(name.upper(), cls.OTHER)


class Message(str):
    """A warning's text, which carries its code. It is a string because `warnings` hold text."""

    code: Code
    wording: str
    """The text without its origin, and with "{}" for `percent`."""
    percent: int | None

    @classmethod
    def of(cls, code: Code, wording: str, percent: int | None) -> "Message":
        made = cls(wording if percent is None else wording.format(f"{percent}%"))
        made.code, made.wording, made.percent = code, wording, percent
        return made

    @property
    def without_origin(self) -> str:
        """The text as it was first given, before other results repeated it."""
        return Message.of(self.code, self.wording, self.percent)


def message(text: str, default: Code = Code.OTHER) -> Message:
    """`text` as a message: plain text gets the `default` code."""
    return text if isinstance(text, Message) else Message.of(default, str(text), None)


def repeated(origin: str, warnings: Iterable[str]) -> list[str]:
    """Warnings as another result repeats them, such as "Cox: ..."."""
    copies: list[str] = []
    for warning in map(message, warnings):
        copies.append(copy := Message(f"{origin}: {warning}"))
        vars(copy).update(vars(warning))
    return copies


def codes_of(warnings: Iterable[str]) -> list[str]:
    """The public name of each warning's code."""
    return [message(warning).code.name.lower() for warning in warnings]


def with_codes(texts: Iterable[str], codes: Iterable[str]) -> tuple[str, ...]:
    """Stored warnings as messages again. `codes` are as `codes_of` gave them, and may be fewer."""
    names = iter(codes)
    return tuple(Code.named(next(names, ""))(text) for text in texts)


def has_code(warnings: Iterable[str], *codes: Code) -> bool:
    """Whether any of the warnings has one of these codes."""
    return any(message(warning).code in codes for warning in warnings)
