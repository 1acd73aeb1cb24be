"""A C-V sweep that was saved as resistance and reactance."""

import numpy as np

from fetrig.data.readers.tables.column_roles import role_of, to_si
from fetrig.data.readers.tables.file_table import FileColumn, FileTable


def add_capacitance(record: FileTable) -> None:
    """Add the parallel capacitance and conductance to a table that has only their impedance."""
    roles = {role_of(column.name): column for column in record.columns}
    real, imaginary = (
        record.find(n) or record.find(s) for n, s in (("Resistance", "R"), ("Reactance", "X"))
    )
    hertz = to_si(roles["f"], "f", record) if "f" in roles else record.facts.get("f")
    if (
        not (real and imaginary)
        or hertz is None
        or record.fixed is not None
        or roles.keys() & {"c", "id"}
    ):
        return
    if {real.unit.lower(), imaginary.unit.lower()} <= {"", "ohm", "ohms", "ω"}:
        admittance = 1 / (real.values + 1j * imaginary.values)
        record.columns.append(FileColumn("Cp", admittance.imag / (2 * np.pi * hertz), "F"))
        record.columns.append(FileColumn("Gp", admittance.real, "S"))
