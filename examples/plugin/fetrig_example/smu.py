"""A driver and a simulator for a made-up instrument with the channels SMU1 to SMU4."""

import re

from fetrig import InputError, plugin

OK = re.compile("OK")
READING = re.compile(r"(\S+E[-+]\d+) V (\S+E[-+]\d+) A ([01])")


class ExampleSmu:
    simulator = "fetrig_example.smu:SimulatedSmu"
    hint = "It is made up, so only its simulator answers."

    def __init__(self, link, model):
        self.link = link

    def connect(self):
        self.link.open(plugin.Framing())
        return {"identity": self.link.query("ID?")}

    def close(self):
        self.link.close()

    def require_output(self, channel, volts, compliance):
        if not re.fullmatch("SMU[1-4]", channel) or abs(volts) > 20:
            raise InputError(f"{self.link.name} has SMU1 to SMU4, for up to 20 V")

    def take_control(self):
        """It has no sweep of its own to stop."""

    def present_level(self, channel):
        return float(self.link.ask(f"READ? {channel}", READING)[1])

    def force(self, channel, volts, compliance):
        self.link.ask(f"SET {channel} {volts} {compliance}", OK)

    def release(self, channel):
        self.link.ask(f"OFF {channel}", OK)

    def nearest_integration(self, channel, wanted):
        return plugin.Integration(plc=1.0)

    def measure_current(self, channel, integration):
        _, amps, is_limited = self.link.ask(f"READ? {channel}", READING).groups()
        flag = plugin.Flag.COMPLIANCE if is_limited == "1" else plugin.Flag.NONE
        return plugin.Reading(float(amps), flag)


class SimulatedSmu(plugin.SimulatedInstrument):
    def respond(self, message):
        yield 0.02  # the seconds that it takes
        match message.split():
            case ["ID?"]:
                return b"Example SMU\n"
            case ["SET", channel, volts, amps]:
                source = plugin.Voltage(float(volts), float(amps))
                self.circuit.drive(f"{self.name}.{channel}", source)
            case ["OFF", channel]:
                self.circuit.drive(f"{self.name}.{channel}", None)
            case ["READ?", channel]:
                port = self.circuit.state(f"{self.name}.{channel}")
                return f"{port.volts:E} V {port.amps:E} A {port.in_compliance:d}\n".encode()
            case _:
                return self.refuse(message)
        return b"OK\n"

    def refuse(self, message):
        return b"ERROR\n"
