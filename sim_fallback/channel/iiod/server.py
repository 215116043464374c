"""Accepts libiio clients on loopback."""

import os
import select
import socket
import threading
from contextlib import suppress

from firmware_bridge.errors import RunError
from sim_fallback.channel.iiod.board import Board
from sim_fallback.channel.iiod.faults import Faults
from sim_fallback.channel.iiod.protocol import Connection
from sim_fallback.channel.settings import HardwareSettings

HOST = "127.0.0.1"


class IiodServer:
    """Serves `board` from threads of its own. Port 0 takes a free one."""

    def __init__(self, board: Board, hardware: HardwareSettings, port: int = 0) -> None:
        self.board, self.port = board, port
        self.faults = Faults()
        self._hardware = hardware
        self._stopping = threading.Event()
        self._acceptor: threading.Thread | None = None

    @property
    def uri(self) -> str:
        return f"ip:{HOST}:{self.port}"

    def start(self) -> None:
        """Listens, or raises `RunError`. After `stop` it has the same port, and the board as it was left."""
        if self._acceptor is not None:
            return
        try:
            listener = socket.create_server((HOST, self.port))
        except OSError as error:
            raise RunError(
                f"cannot listen on port {self.port} ({os.strerror(error.errno or 0)}): choose another"
            ) from error
        self.port = listener.getsockname()[1]
        self._stopping.clear()
        self._acceptor = threading.Thread(target=self._accept, args=(listener,), name="iiod", daemon=True)
        self._acceptor.start()

    def stop(self) -> None:
        """Drops every client, as when iiod dies. Buffers close; gains, LOs and tones stay as they are."""
        if self._acceptor is not None:
            self._stopping.set()
            self._acceptor.join()
            self._acceptor = None

    def _accept(self, listener: socket.socket) -> None:
        clients: dict[threading.Thread, Connection] = {}
        with listener:
            while not self._stopping.is_set():
                clients = {thread: client for thread, client in clients.items() if thread.is_alive()}
                if select.select([listener], [], [], 0.02)[0]:
                    with suppress(ConnectionError):
                        client = Connection(listener.accept()[0], self.board, self._hardware, self.faults)
                        thread = threading.Thread(target=client.serve, name="iiod client", daemon=True)
                        clients[thread] = client
                        thread.start()
        for client in clients.values():
            client.cut()
        for thread in clients:
            thread.join()
