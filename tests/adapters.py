"""Mocks of what stands between a computer and an instrument, on loopback or a pseudo-terminal.

Each has simulated instruments behind it. They share no code with the drivers.
"""

import contextlib
import os
import re
import select
import socket
import struct
import threading
import time

import pytest

from fetrig.sims.instruments.base import Unfinished

needs_pty = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")


class _Mock:
    """`instruments` are by GPIB address. Serves from `listen` or `plug_in` until its block ends."""

    def __init__(self, instruments):
        self.instruments = instruments
        self.lock = threading.RLock()
        self._scheduler = next(iter(instruments.values())).circuit.scheduler
        self._threads, self._clients, self._errors = [], [], []
        self._files = contextlib.ExitStack()
        self._over = threading.Event()

    def __enter__(self):
        self._start(self._keep_time)
        return self

    def __exit__(self, *_):
        self._over.set()
        self.hang_up()
        for thread in self._threads:
            thread.join()
        self._files.close()
        assert not self._errors

    def listen(self):
        """Serve on a free port, and give its number."""
        listener = self._files.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._start(self._accept, listener)
        return listener.getsockname()[1]

    def plug_in(self):
        """Serve on a pseudo-terminal, and give its path."""
        import tty

        master, slave = os.openpty()
        tty.setraw(slave)
        self._files.callback(os.close, slave)
        self._files.callback(os.close, master)
        os.set_blocking(master, False)
        self._start(
            self._stream, master, lambda: os.read(master, 4096), lambda b: os.write(master, b)
        )
        return os.ttyname(slave)

    def hang_up(self):
        for client in self._clients:
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def _start(self, function, *arguments):
        def run():
            try:
                function(*arguments)
            except (OSError, EOFError):
                pass  # the client has gone
            except Exception as error:
                self._errors.append(error)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        self._threads.append(thread)

    def _keep_time(self):
        while not self._over.wait(0.01):
            with self.lock:
                self._scheduler.catch_up()

    def _accept(self, listener):
        while not self._over.is_set():
            if select.select([listener], [], [], 0.02)[0]:
                client = listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._connected(client)

    def _connected(self, client):
        def serve():
            with client:
                self._serve(client)

        self._clients.append(client)
        self._start(serve)

    def _serve(self, client):
        self._stream(client, lambda: client.recv(4096), client.send)

    def _stream(self, file, receive, send):
        """Pass bytes to `step`, and send what it gives."""
        unsent = b""
        while not self._over.is_set():
            readable, writable, _ = select.select([file], [file] if unsent else [], [], 0.001)
            data = receive() if readable else b""
            if readable and not data:
                return
            if writable:
                unsent = unsent[send(unsent) :]
            with self.lock:
                unsent += self.step(data)

    def _talk(self, instrument, end=None, most=2**30):
        """What an instrument has to say, up to the byte `end`, and whether EOI came with it."""
        with self.lock:
            self._scheduler.catch_up()
            if instrument is None or not instrument.output:
                return b"", False
            reply = instrument.output.popleft()
            count = min(reply.index(end) + 1 if end is not None and end in reply else most, most)
            if reply[count:]:
                instrument.output.appendleft(type(reply)(reply[count:]))
            return reply[:count], not reply[count:] and not isinstance(reply, Unfinished)


class Cable(_Mock):
    """RS-232 to one instrument."""

    def __init__(self, instrument):
        super().__init__({0: instrument})

    def step(self, data):
        if data:
            self.instruments[0].receive(data)
        return self._talk(self.instruments[0])[0]


class Prologix(_Mock):
    """As its manual has it, and as another program has left it.

    The manual does not say whether a command ends a read that still waits: that is `impatient`.
    """

    VERSION = b"Prologix GPIB-ETHERNET Controller version 01.06.06.00\r\n"
    _LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.S)

    def __init__(self, instruments, *, impatient=False):
        super().__init__(instruments)
        self.settings = {"mode": 0, "addr": 5, "auto": 1, "eoi": 0, "eos": 0, "savecfg": 1}
        self.settings |= {"eot_enable": 1, "eot_char": 42, "read_tmo_ms": 1}
        self.eeprom_writes = self.connections = 0
        self.sent = []
        """The address and the bytes of each message on the bus."""
        self._impatient = impatient
        self._input, self._read, self._gives_up = b"", None, 0.0

    def _connected(self, client):
        """It has one connection, which goes to the latest client."""
        self.hang_up()
        with self.lock:
            self.connections += 1
            self._input, self._read = b"", None
        super()._connected(client)

    def step(self, data):
        self._input += data
        output = b""
        while True:
            output += self._go_on_reading()
            line = self._LINE.match(self._input)
            if not line or (self._read is not None and not self._impatient):
                return output
            self._input, self._read = self._input[line.end() :], None
            if line[1].startswith(b"++"):
                output += self._obey(*line[1][2:].decode().split())
            elif line[1]:
                self._write(re.sub(rb"\x1b(.)|\+", lambda m: m[1] or b"", line[1], flags=re.S))

    @property
    def _addressed(self):
        return self.instruments.get(self.settings["addr"]) if self.settings["mode"] else None

    def _obey(self, word, *arguments):
        if word == "ver":
            return self.VERSION
        if word == "read":
            self._start_reading(*arguments)
        elif word == "spoll" and self._addressed:
            self._scheduler.catch_up()
            return b"%d\r\n" % self._addressed.status_byte()
        elif word == "clr" and self._addressed:
            self._addressed.device_clear()
        elif word not in ("spoll", "clr"):
            value, *secondary = map(int, arguments)
            assert word in self.settings and (word != "read_tmo_ms" or 1 <= value <= 3000)
            self.settings[word] = (value, *secondary) if secondary else value
            self.eeprom_writes += self.settings["savecfg"]
        return b""

    def _write(self, message):
        message += (b"\r\n", b"\r", b"\n", b"")[self.settings["eos"]]
        self.sent.append((self.settings["addr"], message))
        if self._addressed and self.settings["eoi"]:
            self._addressed.receive(message)
        if self.settings["auto"]:
            self._start_reading("eoi")

    def _start_reading(self, until="time-out"):
        self._read = until
        self._gives_up = time.monotonic() + self.settings["read_tmo_ms"] / 1000

    def _go_on_reading(self):
        output = b""
        while self._read is not None:
            end = int(self._read) if self._read.isdecimal() else None
            data, eoi = self._talk(self._addressed, end)
            if not data:
                if time.monotonic() > self._gives_up:
                    self._read = None
                break
            output += data + bytes(
                [self.settings["eot_char"]] * (eoi * self.settings["eot_enable"])
            )
            self._start_reading(self._read)
            if data[-1] == end or (eoi and self._read == "eoi"):
                self._read = None
        return output


def _exactly(client, count):
    data = b""
    while len(data) < count:
        data += (more := client.recv(count - len(data)))
        if not more:
            raise EOFError
    return data


class Gateway(_Mock):
    """VXI-11's core channel, with a link to each "gpib0,address"."""

    def resource(self, port, address):
        return f"TCPIP0::127.0.0.1,{port}::gpib0,{address}::INSTR"

    def _serve(self, client):
        while True:
            call = _exactly(client, int.from_bytes(_exactly(client, 4), "big") & 0x7FFFFFFF)
            result = self._call(int.from_bytes(call[20:24], "big"), call[40:])
            reply = call[:4] + struct.pack("!5I", 1, 0, 0, 0, 0) + result
            client.sendall(struct.pack("!I", len(reply) | 0x80000000) + reply)

    def _call(self, procedure, arguments):
        words = struct.unpack("!6I", arguments[:24].ljust(24, b"\0"))
        if procedure == 10:  # create_link, whose number is here the address
            name = re.fullmatch(rb"gpib0,(\d+)", arguments[16 : 16 + words[3]])
            return struct.pack("!4I", 0 if name else 3, int(name[1]) if name else 0, 0, 16384)
        instrument = self.instruments.get(words[0])
        if procedure == 12:
            return self._device_read(instrument, *words[1:])
        with self.lock:
            self._scheduler.catch_up()
            if procedure == 23:  # destroy_link
                return struct.pack("!I", 0)
            if instrument is None:  # nobody listens: an I/O error
                return struct.pack("!I", 17) + (b"" if procedure == 15 else bytes(4))
            if procedure == 11:
                instrument.receive(arguments[20 : 20 + words[4]])
                return struct.pack("!2I", 0, words[4])
            if procedure == 13:
                return struct.pack("!2I", 0, instrument.status_byte())
            assert procedure == 15
            instrument.device_clear()
            return struct.pack("!I", 0)

    def _device_read(self, instrument, size, milliseconds, _lock_timeout, flags, character):
        end, deadline = character if flags & 128 else None, time.monotonic() + milliseconds / 1000
        data, error, reason = b"", 0, 0
        while not (error or reason):
            more, eoi = self._talk(instrument, end, size - len(data))
            data += more
            reason = (len(data) == size) | 2 * bool(more and more[-1] == end) | 4 * eoi
            if not more:
                error = 15 * (time.monotonic() > deadline or self._over.wait(0.001))
        return struct.pack("!3I", error, reason, len(data)) + data + bytes(-len(data) % 4)


class HiSlip(_Mock):
    """Both channels of a HiSLIP server, for an instrument that answers at once."""

    def __init__(self, instrument):
        super().__init__({0: instrument})

    def _serve(self, client):
        instrument = self.instruments[0]
        # Initialize, AsyncInitialize, the largest message, and the two halves of a device clear.
        answers = {0: 1, 17: 18, 15: 16, 19: 23, 8: 9}
        while True:
            _, kind, _, parameter, length = struct.unpack("!2sBBIQ", _exactly(client, 16))
            payload = _exactly(client, length)
            if kind == 7:  # DataEnd
                with self.lock:
                    instrument.receive(payload)
                if not (payload := self._talk(instrument)[0]):
                    continue
            else:
                kind, parameter, payload = answers[kind], 0, payload if kind == 15 else b""
            client.sendall(
                struct.pack("!2sBBIQ", b"HS", kind, 0, parameter, len(payload)) + payload
            )
