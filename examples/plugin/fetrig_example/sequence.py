"""A transfer curve with the gate at 0 V between points, so that traps can empty."""

from pydantic import Field

from fetrig import plugin


class RestedTransfer(plugin.Measure):
    kind: str = "rested_transfer"
    vg: plugin.Voltages = Field(description="Gate voltages")
    vd: plugin.Volts = Field(description="The drain voltage")
    rest: plugin.Seconds = Field(0.1, description="The time at 0 V before each point")

    def biases(self):
        return {"vg": self.vg, "vd": [self.vd], "vb": self.vb}

    def perform(self, context):
        sweeps = []
        for vb in self.vb:  # a step for each curve, so that a resume repeats none
            arguments = self.arguments() | {"vb": vb}
            sweeps += context.step(self.kind, arguments, lambda v=vb: self.take(context, v)).sweeps
        return sweeps

    def take(self, context, vb):
        context.use("iv")
        at, columns = {"vd": self.vd, "vb": vb}, ("t", "vg", "id", "ig")
        with context.recording("transfer", columns, at, {}, planned=len(self.vg)) as sweep:
            for vg in self.vg:
                context.outputs.set(vg=0, **at)
                context.wait(self.rest)
                context.outputs.set(vg=vg)
                ids, ig = context.read_current("drain"), context.read_current("gate")
                sweep.add(context.now(), vg, ids.value, ig.value, flag=ids.flag | ig.flag)
