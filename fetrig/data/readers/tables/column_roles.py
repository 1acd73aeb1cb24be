"""Which quantity each column is, from its name or the user's word, and its values in SI."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fetrig.data.errors import InputError
from fetrig.data.hints import ANY_CAPACITANCE, NO_COLUMN
from fetrig.data.messages import Code
from fetrig.data.readers.tables.cells import split_unit
from fetrig.data.readers.tables.file_table import FileColumn, FileTable
from fetrig.data.sweep import UNITS, FloatArray
from fetrig.data.units import unit_scale

ROLE_UNITS = {**UNITS, "c": "F"}
REVERSED_NAMES = ("vsg", "vsd", "vsb", "isd")
"""Columns that get their sign from their name."""

_TERMINALS = {
    "g": "gate",
    "d": "drain",
    "s": "source src",
    "b": "bulk body substrate subst subs sub well",
}
_OVERFLOW = 1e20  # instruments write 7e22, 9.91e37 or 1e99 for a reading out of range


def _terminal_names(letter: str, word: str, terminal: str) -> str:
    return " ".join(
        f"{name}{letter} {letter}{name} {name}{word}" for name in _TERMINALS[terminal].split()
    )


# Where two columns claim a role, the earlier table wins: a 4200 sheet may have the measured
# DrainI beside a formula called ID, and a Vg beside a back gate's Vbg.
_NAMES: tuple[Mapping[str, str], ...] = (
    {
        **{f"v{t}": _terminal_names("v", "voltage", t) for t in _TERMINALS},
        **{f"i{t}": _terminal_names("i", "current", t) for t in _TERMINALS},
    },
    {
        "vg": "vg vgs vsg ug ugs",
        "vd": "vd vds vsd ud uds drainbias",
        "vs": "vs",
        "vb": "vb vbs vsb",
        "id": "id ids isd",
        "ig": "ig igs",
        "is": "is",
        "ib": "ib ibs",
        "t": "time",
        "T": "temp temperature",
        "f": "f freq frequency",
        "cgc": "cgc cgsd cgds",
        "cgb": "cgb",
        "cgg": "cgg cgsdb cgdsb",
        "g": "g gp conductance",
        "sid": "sid si",
        "sid_floor": "sidfloor",
        "sv": "sv",
        "sv_background": "svbackground",
        "stress_time": "stresstime tstress tstr stressduration totalstresstime",
        "recovery_time": "recoverytime trecovery trec relaxationtime trelax",
        "sweep_rate": "sweeprate",
    },
    {
        "vg": "vtg vtgs vbg vbgs vfg vfgs topgatev backgatev gatesourcevoltage gatevolt",
        "ig": "itg ibg ifg gateleakcurrent gateleakagecurrent gateleakage gatecurr",
        "id": "drainsourcecurrent sourcedraincurrent draincurr",
        "vd": "drainsourcevoltage drainvolt",
        "t": "elapsedtime timestamp",
        "c": "c cp cg cm cap cdata cmeas capacitance",
    },
    {"c": "cs", "id": "-id -ids |id| |ids| abs(id) abs(ids) absid absids idabs id/w ids/w"},
)
_ROLES = {
    name: (rank, role)
    for rank, table in enumerate(_NAMES)
    for role, names in table.items()
    for name in names.split()
}
_CVU = {"cp": (2, "c"), "cs": (3, "c"), "gp": (2, "g"), "f": (2, "f"), "dcv": (2, "vg")}
_ANY_CURRENT = re.compile(r"(?i:i|current) ?\d*|\w+I")
_CV_BIASES = ("v", "vbias", "bias", "dcbias", "vdc", "vsweep", "voltage", "biasvoltage", "vgb")


@lru_cache(maxsize=1024)
def key(name: str) -> str:
    """A name without its letter case and its separators."""
    return re.sub(r"[\s_.@{}]|(?<=\w)-", "", name).lower()


def role_of(name: str, unit: str = "") -> str | None:
    """The role that a name suggests on its own."""
    return (_claim(name, unit) or (0, None))[1]


def assign_roles(
    record: FileTable, named: Mapping[str, str], warnings: list[str]
) -> dict[str, FileColumn]:
    """The column of each role that the record has. `named` is what the user said."""
    unused = {r for r, name in named.items() if name == NO_COLUMN and not record.find(name)}
    named = {role: name for role, name in named.items() if role not in unused}
    roles = _assigned(record, named, unused, warnings)
    return {role: column for role, column in roles.items() if role not in unused}


def _assigned(
    record: FileTable, named: Mapping[str, str], unused: set[str], warnings: list[str]
) -> dict[str, FileColumn]:
    roles: dict[str, FileColumn] = {}
    for role, name in named.items():
        if (column := named_column(record, name)) is not None:
            roles[role] = column
        else:
            warnings.append(f"no column or channel is called '{name}' (asked for as {role})")
    taken = {column.name for role, column in roles.items() if role != "step"}
    if roles.keys() & ANY_CAPACITANCE:
        taken |= {c.name for c in record.columns if role_of(c.name) == "c"}
    claims: dict[str, list[tuple[int, FileColumn]]] = {}
    for column in record.columns:
        claim = _claim_of(column, warnings) if record.fixed is None else _exported_claim(column)
        if claim and claim[1] not in {*roles, *unused} and column.name not in taken:
            claims.setdefault(claim[1], []).append((claim[0], column))
    for role, rivals in claims.items():
        # Two leakage currents, of a top and a back gate, can keep their own names.
        if role not in ("ig", "ib", "is", "g") or len(_finalists(rivals)) == 1:
            roles[role] = _choose(record, role, rivals)
    if record.fixed is not None:
        return roles
    if "id" in roles and "id" not in named and roles["id"].name.startswith("-"):
        roles["id"] = replace(roles["id"], negated=True)
    _add_partners(record, roles)
    if named.keys() & roles.keys() & {"vg", "vd"} and "id" not in unused:
        _add_only_current(record, roles, warnings)
    _add_cv_bias(record, roles)
    if "vg" in roles and key(roles["vg"].name) == "vsg":
        # The textbook's way to write a pMOS in positive numbers.
        for role, column in roles.items():
            if key(column.name) in REVERSED_NAMES:
                roles[role] = replace(column, negated=not column.negated)
    elif "vb" in roles and key(roles["vb"].name) == "vsb":
        roles["vb"] = replace(roles["vb"], negated=not roles["vb"].negated)
    return roles


def is_blank(values: FloatArray) -> bool:
    """Whether a column has no number. Its first cell mostly tells."""
    return not len(values) or (math.isnan(values[0]) and bool(np.isnan(values).all()))


def without_overflow(values: FloatArray) -> FloatArray:
    return np.where(np.abs(values) < _OVERFLOW, values, np.nan)


def to_si(column: FileColumn, role: str, record: FileTable) -> FloatArray:
    """The column's values in the role's unit, with NaN for overflow markers."""
    values = without_overflow(-column.values if column.negated else column.values)
    unit = column.unit
    if role[0] == "i" and re.match(r"(?i)(sqrt|log(10)?|ln)(?![a-hj-z])|√", column.name):
        raise InputError(
            f"{record.place}: column '{column.name}' holds a root or a logarithm; {role} needs the"
            " current itself, so name its column or save it again"
        )
    if scale := per_width(column, role):
        return values * scale
    if role[0] == "i" and column.name.upper().endswith("/W"):
        raise InputError(
            f"{record.place}: column '{column.name}' is per width; give its unit as in"
            f' --column "{role}={column.name} [uA/um]"'
        )
    if unit in ("", "-"):
        return values
    if role == "T" and re.fullmatch(r"(?i)(°|º|deg\.? ?)?C|celsius", unit):
        return values + 273.15
    try:
        if ROLE_UNITS[role].endswith("2/Hz"):
            return _density(values, unit, ROLE_UNITS[role][0], record.bandwidth)
        return values * _scale(unit, ROLE_UNITS[role])
    except ValueError:
        raise InputError(
            f"{record.place}: column '{column.name}' is in '{unit}', but {role} needs"
            f" {ROLE_UNITS[role]}; name another column with --column {role}=NAME, or convert the"
            " values. Only if the file misstates their unit, give the true one with"
            f' --column "{role}={column.name} [UNIT]"'
        ) from None


def per_width(column: FileColumn, role: str) -> float | None:
    """The factor to A/m of a current that is given per width, as in uA/um."""
    if ROLE_UNITS[role] == "A" and column.unit:
        with suppress(ValueError):
            return unit_scale(column.unit.lower().replace("a", "A"), "A/m")
    return None


@lru_cache(maxsize=1024)
def _claim(name: str, unit: str) -> tuple[int, str] | None:
    if key(name) == "t":
        return 1, "T" if re.search(r"(?i)[KC]$", unit) and "sec" not in unit.lower() else "t"
    if cvu := re.fullmatch(r"(?i)(cp|cs|gp|f|dcv)_[a-z]{2}", name):
        return _CVU[cvu[1].lower()]
    if density := re.fullmatch(r"(?:dB)?[a-zµμ]?([AV]).*/.*Hz.*", unit):
        return _ROLES.get(key(name), (2, "sid" if density[1] == "A" else "sv"))
    return _ROLES.get(key(name))


def _claim_of(column: FileColumn, warnings: list[str]) -> tuple[int, str] | None:
    if column.role is not None:
        return (-1, column.role) if column.role else None
    claim = _claim(column.name, column.unit)
    if claim is None:
        return None
    if is_blank(column.values) and (claim[1][0] not in "vi" or not column.problem):
        if not column.problem:
            warnings.append(f"column '{column.name}' has no values")
        return None
    if not column.unit and (claim[1] == "T" or (column.name == "T" and not _rises(column))):
        warnings.append(
            Code.MISSING_FACT(
                f"column '{column.name}' has no unit, so it is not used as the temperature;"
                f' say --column "T={column.name} [K]", or [C]'
            )
        )
        return None
    return claim


def _exported_claim(column: FileColumn) -> tuple[int, str] | None:
    """The role of a column of an export.

    In an export, the columns that had no role when it was written must not gain one.
    """
    if column.name in ROLE_UNITS:
        return -1, column.name
    known = column.unit and column.name.lower() in ROLE_UNITS
    return _claim(column.name, column.unit) if known else None


def _rises(column: FileColumn) -> bool:
    return bool(np.all(column.values[1:] > column.values[:-1]))


def named_column(record: FileTable, name: str) -> FileColumn | None:
    """The column that the user means by a name or a position, with a sign and a unit if given."""
    if (column := record.find(name)) is not None:
        return column
    if name.startswith("-") and (column := named_column(record, name[1:])):
        return replace(column, negated=not column.negated)
    bare, unit = split_unit(name)
    if unit and (column := record.find(bare)):
        return replace(column, unit=unit)
    if bare.isdecimal() and not any(other.name.isdecimal() for other in record.columns):
        for index, column in enumerate(record.columns, 1):
            if (column.position or index) == int(bare):
                return replace(column, unit=unit or column.unit)
    return None


def _finalists(rivals: list[tuple[int, FileColumn]]) -> list[FileColumn]:
    """The best claims to a role, counting equal columns once."""
    best = min(rank for rank, _ in rivals)
    first, *others = [column for rank, column in rivals if rank == best]
    differing = [c for c in others if not np.array_equal(c.values, first.values, equal_nan=True)]
    return [first, *differing]


def _choose(record: FileTable, role: str, rivals: list[tuple[int, FileColumn]]) -> FileColumn:
    first, *differing = _finalists(rivals)
    # A 4200 stamps each channel's reading with its own time.
    if differing and role != "t":
        names = " and ".join(f"'{column.label}'" for column in (first, *differing))
        raise InputError(
            f"{record.place}: the columns {names} could each be {role};"
            f" choose one with --column {role}=NAME, or by its position, as in"
            f" --column {role}={first.position or 2}"
        )
    return first


def _add_partners(record: FileTable, roles: dict[str, FileColumn]) -> None:
    """Give a role to the other half of each named channel.

    A channel's voltage and current belong to one terminal, so either names the other.
    """
    for current in record.columns:
        voltage = record.find(current.partner) if current.partner else None
        if voltage is None:
            continue
        used = {column.name: role for role, column in roles.items() if role != "step"}
        for known, other, letter in ((voltage, current, "i"), (current, voltage, "v")):
            role = used.get(known.name, "")
            if role[1:] in _TERMINALS and other.name not in used:
                roles.setdefault(letter + role[1:], other)


def _add_only_current(record: FileTable, roles: dict[str, FileColumn], warnings: list[str]) -> None:
    """Take the only current that is left as the drain's.

    Once the user has named a terminal, a single current that is left can only be the drain's.
    """
    if roles.keys() & {"id", "is", *ANY_CAPACITANCE}:
        return
    used = {column.name for column in roles.values()}
    left = [c for c in record.columns if c.name not in used and _ANY_CURRENT.fullmatch(c.name)]
    if len(left) == 1 and not ("vd" in roles and left[0].partner):
        roles["id"] = left[0]
        warnings.append(
            Code.ASSUMED(
                f"'{left[0].name}' is taken as the drain current, being the only one left;"
                " --column id=NAME says otherwise"
            )
        )
        _add_partners(record, roles)


def _add_cv_bias(record: FileTable, roles: dict[str, FileColumn]) -> None:
    """Take a C-V table's only bias as the gate's.

    A capacitance meter has one bias, whose name seldom mentions the gate.
    """
    if "vg" not in roles and roles.keys() & ANY_CAPACITANCE:
        used = {column.name for column in roles.values()}
        biases = [(0, c) for c in record.columns if key(c.name) in _CV_BIASES]
        if biases := [bias for bias in biases if bias[1].name not in used]:
            roles["vg"] = _choose(record, "vg", biases)


def _scale(written: str, unit: str) -> float:
    """The factor to SI, like `unit_scale`, in any letter case: MV is taken as millivolts."""
    words = r"(?i)(volt|amp(?:ere)?|farad|sec(?:ond)?|hertz|kelvin|siemens)s?$"
    written = re.sub(words, unit, written)
    if written.lower().endswith(unit.lower()):
        prefix = written[: -len(unit)]
        written = (
            prefix if (prefix, unit) in (("M", "Hz"), ("G", "Hz")) else prefix.lower()
        ) + unit
    return unit_scale(written, unit)


def _density(values: FloatArray, written: str, base: str, bandwidth: float | None) -> FloatArray:
    """A power density from one in V2/Hz, V/√Hz, dBV/√Hz, or V rms in a known bandwidth."""
    text = re.sub(r"(?i)rms|[\s^*()]", "", written.replace("²", "2"))
    match = re.fullmatch(
        rf"(?i)(dB)?(.?{base})(2?)(/Hz|/(?:√|rt|sqrt|root)Hz|/Hz(?:0.5|1/2))?", text
    )
    if match is None:
        raise ValueError(written)
    decibels, unit, squared, per = match.groups()
    if not (per or bandwidth) or (per and not decibels and bool(squared) != (per.lower() == "/hz")):
        raise ValueError(written)
    power = 10 ** (np.minimum(values, 300) / 10) if decibels else values ** (1 if squared else 2)
    return power * _scale(unit, base) ** 2 / (1 if per else bandwidth or 1)
