"""Stands in a stream's way, so that a test can cut, delay or corrupt the bus or the radio's link."""

import math
import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress


class Relay(threading.Thread):
    """Joins each client of `listener` to a connection of its own to `server`.

    A cut holds the bytes back, as TCP does when a cable is pulled.
    """

    def __init__(self, listener, server):
        super().__init__(daemon=True)
        self._listener, self._server = listener, server
        self._peers, self._waiting, self._closed = {}, {}, False
        self.mend()
        self.start()

    @property
    def in_use(self):
        return bool(self._peers)

    def mend(self):
        self.delay_s, self.alter = 0.0, lambda data: data

    def cut(self):
        self.delay_s = math.inf

    def close(self):
        self._closed = True
        self.join()
        for end in (self._listener, *self._peers):
            end.close()

    def run(self):
        while not self._closed:
            due_s = time.monotonic() - self.delay_s
            due = [end for end, queue in self._waiting.items() if queue and queue[0][0] <= due_s]
            wait_s = 0.002 if any(self._waiting.values()) else 0.05
            readable, writable, _ = select.select([self._listener, *self._peers], due, [], wait_s)
            for end in readable:
                self._accept() if end is self._listener else self._read(end)
            for end in writable:
                self._write(end)

    def _accept(self):
        client, server = self._listener.accept()[0], socket.socket(self._listener.family)
        self._peers |= {client: server, server: client}
        self._waiting |= {client: deque(), server: deque()}
        if server.connect_ex(self._server):
            self._hang_up(client)
            return
        for end in (client, server):
            end.setblocking(False)
            if end.family == socket.AF_INET:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _read(self, end):
        with suppress(OSError):
            if data := end.recv(2**20):
                self._waiting[self._peers[end]].append((time.monotonic(), self.alter(data)))
                return
        self._hang_up(end)

    def _write(self, end):
        if end in self._peers:
            came_s, data = self._waiting[end].popleft()
            try:
                if rest := data[end.send(data) :]:
                    self._waiting[end].appendleft((came_s, rest))
            except OSError:
                self._hang_up(end)

    def _hang_up(self, end):
        for each in (end, self._peers[end]) if end in self._peers else ():
            del self._peers[each], self._waiting[each]
            each.close()
