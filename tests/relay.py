"""A network between fetrig and a served instrument, which a test can disturb."""

import contextlib
import re
import select
import socket
import threading


class Relay:
    """Passes bytes on, over loopback, and rewrites the bench file to lead through it."""

    def __init__(self, bench, instrument):
        text = bench.read_text(encoding="utf-8")
        port = re.search(rf"\[instruments.{instrument}\].*?::(\d+)::SOCKET", text, re.S)[1]
        self.is_down = False
        self._target = "127.0.0.1", int(port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._peers = {}
        self._lock = threading.Lock()
        own = self._listener.getsockname()[1]
        bench.write_text(text.replace(f"::{port}::", f"::{own}::"), encoding="utf-8")

    def __enter__(self):
        self._is_over = False
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_over = True
        self._thread.join()
        self.drop()
        self._listener.close()

    def drop(self):
        """End every connection. New ones are ended too while it `is_down`."""
        with self._lock:
            while self._peers:
                self._peers.popitem()[0].close()

    def _serve(self):
        while not self._is_over:
            with contextlib.suppress(OSError, ValueError, KeyError):  # dropped meanwhile
                ready = select.select([self._listener, *list(self._peers)], [], [], 0.02)[0]
                with self._lock:
                    for end in ready:
                        self._accept() if end is self._listener else self._pass_on(end)

    def _accept(self):
        near = self._listener.accept()[0]
        if self.is_down:
            near.close()
            return
        far = socket.create_connection(self._target)
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peers |= {near: far, far: near}

    def _pass_on(self, end):
        with contextlib.suppress(OSError):
            if data := end.recv(65536):
                self._peers[end].sendall(data)
                return
        for gone in (self._peers.pop(self._peers[end]), self._peers.pop(end)):
            gone.close()
