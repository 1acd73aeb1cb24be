"""What to look at when an instrument does not answer."""

from fetrig.drivers.addresses import is_gpib, split_prologix

_BY_MODEL = {
    "keithley-4200": "Close Clarius or KITE, choose GPIB or Ethernet in KCon, and start KXCI.",
    "hp-415": "Under System > MISCELLANEOUS, it must be NOT SYSTEM CONTROLLER; note its address.",
    "hp-4294a": "Over LAN the resource is TCPIP0::<address>::5025::SOCKET, not ::INSTR.",
    "sr570": "It only listens, on RS-232 at 9600 baud; all that can be checked is the port.",
    "hp-35670a": "Under Local/GPIB, it must be ADDRESSBL ONLY; the factory address is 11.",
    "sr785": "Look up its GPIB address, or its baud rate, under System > Remote.",
    "lakeshore": "Over LAN the port is 7777; USB needs Lake Shore's driver, and 57600 baud.",
    "e5250a": "Its GPIB address is set with the switches on the rear panel.",
    "b2200a": "Look up its GPIB address in the front panel's menu.",
}


def hints_for(model: str, resource: str, error: str) -> list[str]:
    hints = [hint for prefix, hint in _BY_MODEL.items() if model.startswith(prefix)]
    address = resource.upper()
    if split_prologix(resource) and "cannot open" in error:
        hints.append("Is this the Prologix adapter's host or port, and is no other program on it?")
    elif address.startswith("GPIB") and "cannot open" in error:
        hints.append("GPIB needs the adapter's own VISA library, or linux-gpib with gpib-ctypes.")
        hints.append('On a Prologix adapter, add prologix = "<its host or port>" to this table.')
    elif is_gpib(resource) and "cannot open" in error:
        hints.append("Is this the gateway's host, and its name for the bus (gpib0, or hpib)?")
    elif is_gpib(resource):
        hints.append("Is it switched on, and is this its address and no other instrument's?")
    elif address.startswith("TCPIP"):
        hints.append(
            "Is it switched on, are the host and port right, and is no other client on it?"
        )
    else:
        hints.append("Is this its serial port, and has no other program opened it?")
    return hints
