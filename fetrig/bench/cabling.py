"""Connecting a device, by matrix or by hand, with the outputs off."""

from collections.abc import Callable, Iterable, Mapping

from fetrig.bench.bench_file import GROUND, Bench, Port, Setup
from fetrig.bench.instruments import Instruments
from fetrig.bench.operator import Operator, Question
from fetrig.bench.safety.outputs import Outputs
from fetrig.data.terminals import Terminal
from fetrig.drivers.roles import Route, Switch
from fetrig.settings.specimen import Specimen

_RELAY_SETTLING = 0.5
_TO_THE_MATRIX = "matrix"


class Cabling:
    """The present cabling and device. `ask` puts a question to the operator."""

    def __init__(
        self,
        instruments: Instruments,
        outputs: Outputs,
        operator: Operator,
        ask: Callable[[Question], None],
        wait: Callable[[float], None],
    ) -> None:
        self.several_devices = False
        """With one device, the probes are taken to be on it from the start."""
        self.has_probe_card = False
        """The matrix reaches the devices of one die, and the operator moves on to the next."""
        self._bench = instruments.bench
        self._instruments = instruments
        self._outputs = outputs
        self._operator = operator
        self._ask = ask
        self._wait = wait
        self.required: dict[Port, Terminal] = {}
        """The sources of every cabling that `require` has been asked about."""
        self._in_place: tuple[str, Specimen] | None = None
        self._probed: Specimen | None = None
        self._lifted = self._must_land = False
        # Where the cables can only be one way, nobody needs to be asked.
        ways = [self._by_hand(setup) for setup in self._bench.setups.values()]
        self._cables = ways[0] if ways and all(way == ways[0] for way in ways) else None

    def use(self, name: str, specimen: Specimen) -> None:
        """Put the cabling `name` on a device, unless it is there already."""
        if self._in_place == (name, specimen):
            return
        setup = self._bench.setup(name)
        self._in_place = None
        self._outputs.inspect(self._ports_to_inspect(setup), specimen.limits)
        self._outputs.release()
        if self._cables != self._by_hand(setup):
            self._ask(_cabling_task(name, self._by_hand(setup)))
            self._cables = self._by_hand(setup)
        self._reach(specimen)
        if routes := self._routes(setup, specimen):
            self._switch().set_routes(routes)
            self._wait(_RELAY_SETTLING)
        self._outputs.wire(setup.sources(specimen.limits.terminals), specimen.limits)
        self._in_place = name, specimen

    def lift_probes(self, reason: str) -> None:
        """They are landed again when the next measurement needs them."""
        if not self._lifted:
            self._ask(Question(f"Lift the probes {reason}.", {"probes": "up"}))
        self.doubt_contact()
        self._lifted = True

    def doubt_contact(self) -> None:
        """Have the probes landed afresh before the next measurement."""
        self._in_place, self._must_land = None, True

    def carry_on_after(self, questions: Iterable[str]) -> None:
        """On a resume: if an earlier process ever had the probes moved, they may be up."""
        if any("the probes" in question for question in questions):
            self.doubt_contact()

    def require(self, setup: Setup, specimen: Specimen) -> None:
        """Raise `InputError` if the matrix cannot make a cabling. Switches nothing."""
        if routes := self._routes(setup, specimen):
            self._switch().require_routes(routes)
        for terminal, port in setup.sources(specimen.limits.terminals).items():
            self.required.setdefault(port, terminal)

    def _switch(self) -> Switch:
        return self._instruments.find(Switch, "a switch matrix")

    def _routes(self, setup: Setup, specimen: Specimen) -> frozenset[Route]:
        """The matrix's routes for a cabling; none if it does not go through the matrix."""
        matrix = self._bench.matrix
        if matrix is None or not _is_switched(self._bench, setup):
            return frozenset()
        pins = specimen.pins or matrix.outputs
        terminals = specimen.limits.terminals
        for terminal in setup.sources(terminals):
            if terminal not in pins:
                cause = f"no output for the {terminal} of {specimen.label}, here or in its pins"
                raise self._bench.mistake(("matrix", "outputs"), cause)
        wired = {t: port for t, port in setup.wiring(terminals).items() if t in pins}
        return frozenset(
            (matrix.inputs[p], pins[t]) for t, p in wired.items() if p in matrix.inputs
        )

    def _reach(self, specimen: Specimen) -> None:
        effect: dict[str, object] = {"pins": specimen.pins}
        if self.several_devices:
            effect["device"] = specimen.device.stored()
        moves = self.several_devices and self._probed != specimen
        is_switched_to = specimen.pins and self._cables == _TO_THE_MATRIX
        if self.has_probe_card and _place(self._probed) != _place(specimen):
            is_switched_to = False
        if self._must_land or (moves and not is_switched_to):
            self._ask(
                Question(f"Land the probes on {specimen.label}.", effect | {"probes": "down"})
            )
        else:
            self._operator.mention(effect)
        self._probed = specimen
        self._lifted = self._must_land = False

    def _by_hand(self, setup: Setup) -> Mapping[Terminal, str] | str:
        """Where the device's cables must lead for a cabling."""
        return _TO_THE_MATRIX if _is_switched(self._bench, setup) else setup.wiring()

    def _ports_to_inspect(self, setup: Setup) -> dict[Port, Terminal]:
        """Those about to be connected, and those that may be about to be switched away."""
        return {
            port: terminal
            for other in (*self._bench.setups.values(), setup)
            for terminal, port in other.sources().items()
            if other is setup or (self._bench.matrix and port.instrument in self._instruments.facts)
        }


def _place(specimen: Specimen | None) -> object:
    return specimen and (specimen.sample, specimen.die)


def _is_switched(bench: Bench, setup: Setup) -> bool:
    ports = set(setup.wiring().values()) - {GROUND}
    return bench.matrix is not None and ports <= bench.matrix.inputs.keys()


def _cabling_task(name: str, cables: Mapping[Terminal, str] | str) -> Question:
    if isinstance(cables, str):
        return Question("Cable the device to the matrix's outputs.", {"cabling": cables})
    how = ", ".join(f"{terminal} to {port}" for terminal, port in cables.items())
    return Question(f"Cable the device for '{name}': {how}.", {"cabling": dict(cables)})
