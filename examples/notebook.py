"""Id-Vg at three Vd and three temperatures, with settling, metadata, Vth and a live plot."""

import fetrig

limits = {"vg": [-1.5, 1.5], "vd": [0, 1.2], "id": "10 mA", "ig": "1 uA"}
device = {"name": "D1", "polarity": "n", "W": "10 um", "L": "1 um", "limits": limits}
vg = {"start": -0.2, "stop": 1.3, "step": "10 mV"}

# On your own instruments: bench="bench.toml" in place of sim.
with fetrig.measure("D1.fetrig", device, sim="inversion", gui=True) as run:
    for kelvin in (300, 200, 77):
        run.temperature(kelvin, within="0.1 K", hold="2 min")
        for curve in run.transfer(vg=vg, vd=[0.05, 0.5, 1.0]):
            print(kelvin, curve.at["vd"], curve["vth_cc"])
