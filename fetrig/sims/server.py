"""Simulated instruments as TCP servers on loopback, all served by one thread."""

import contextlib
import importlib
import select
import socket
import threading
from collections.abc import Iterable, Iterator

from fetrig.sims.instruments.base import SimulatedInstrument

_LOOPBACK = "127.0.0.1"
_LONGEST_WAIT = 0.05
_IMPORTED_ON_FIRST_USE = ("scipy.interpolate", "scipy.optimize")


class _Port:
    """One instrument's port. Like the instrument, it serves one client while the next waits."""

    def __init__(self, instrument: SimulatedInstrument) -> None:
        self.instrument = instrument
        self.listener = socket.create_server((_LOOPBACK, 0))
        self.client: socket.socket | None = None

    def fileno(self) -> int:
        return (self.client or self.listener).fileno()

    def receive(self) -> None:
        try:
            if self.client is None:
                self.client, _ = self.listener.accept()
                self.client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.client.settimeout(5.0)
                return
            data = self.client.recv(65536)
        except OSError:
            data = b""
        if data:
            self.instrument.receive(data)
        else:
            self.hang_up()

    def send(self) -> None:
        if self.client is None:
            return
        try:
            while self.instrument.output:
                self.client.sendall(self.instrument.output.popleft())
        except OSError:
            self.hang_up()
        if self.instrument.hung_up:
            self.hang_up()

    def hang_up(self) -> None:
        if self.client is not None:
            self.client.close()
            self.client = None
            self.instrument.disconnect()


class Server:
    """Serves the instruments of one circuit, whose clock runs `speed` times real time."""

    def __init__(self, instruments: Iterable[SimulatedInstrument], speed: float = 1.0) -> None:
        # On a busy computer, an import in the middle of a reply outlasts the client's time-out.
        for module in _IMPORTED_ON_FIRST_USE:
            importlib.import_module(module)
        self._ports = [_Port(instrument) for instrument in instruments]
        self._scheduler = self._ports[0].instrument.circuit.scheduler
        # A sweep that repeats without end may be faster than this computer, and must hear a stop.
        self._scheduler.longest_catch_up = _LONGEST_WAIT
        self._speed = speed
        self._stopping = False
        self.resources = {
            port.instrument.name: f"TCPIP0::{_LOOPBACK}::{port.listener.getsockname()[1]}::SOCKET"
            for port in self._ports
        }
        """Each instrument's VISA address, by its name."""

    def serve(self) -> None:
        """Answer clients until `stop`, then close every port."""
        try:
            while not self._stopping:
                ready, _, _ = select.select(self._ports, [], [], self._idle_time())
                for port in ready:
                    port.receive()
                self._scheduler.catch_up()
                for port in self._ports:
                    port.send()
        finally:
            for port in self._ports:
                port.hang_up()
                port.listener.close()

    def stop(self) -> None:
        self._stopping = True

    @contextlib.contextmanager
    def in_background(self) -> Iterator["Server"]:
        thread = threading.Thread(target=self.serve, daemon=True)
        thread.start()
        try:
            yield self
        finally:
            self.stop()
            thread.join()

    def _idle_time(self) -> float:
        due = self._scheduler.next_due()
        if due is None:
            return _LONGEST_WAIT
        return min(max(due - self._scheduler.clock.now(), 0.0) / self._speed, _LONGEST_WAIT)
