"""What a plug-in needs to add a driver, a sequence, a method or a file format.

These names are public. The manual's section "Adding" says how they are used.
"""

from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.data.formats import Format
from fetrig.data.messages import Code
from fetrig.data.readers.tables.assemble import from_columns
from fetrig.data.sweep import Flag, Sweep
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link
from fetrig.drivers.roles import Integration, Reading
from fetrig.engine.context import StepContext
from fetrig.sequences.measure import Measure
from fetrig.settings.fields import Seconds, Voltages, Volts
from fetrig.sims.circuit import Voltage
from fetrig.sims.instruments.base import SimulatedInstrument

__all__ = [
    "Code",
    "CurveEstimate",
    "Estimate",
    "ExtractionError",
    "Flag",
    "Format",
    "Framing",
    "InstrumentError",
    "Integration",
    "Link",
    "Measure",
    "Quantity",
    "Reading",
    "Seconds",
    "SimulatedInstrument",
    "StepContext",
    "Sweep",
    "Voltage",
    "Voltages",
    "Volts",
    "from_columns",
    "method",
]
