"""The orchestrator's handle on one child process."""

import asyncio
import contextlib
import json
import os
import signal
import socket
import sys
from pathlib import Path
from typing import IO, Any

import hil
from firmware_bridge.errors import InputError, RunError
from firmware_bridge.radio.claims import inheritance
from hil.runtime.live.control import line_of
from hil.threads import ONE_BLAS_THREAD


class ChildProcess:
    def __init__(
        self,
        name: str,
        process: asyncio.subprocess.Process,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        self.name = name
        self.error: InputError | RunError | None = None
        self.gave_up = False  # it ended on purpose, and another try would end the same way
        self._process, self._writer = process, writer
        self._states = {"built": asyncio.Event(), "ready": asyncio.Event()}
        self.exited = asyncio.create_task(self._listen(reader))

    @classmethod
    async def spawn(cls, name: str, shared_fd: int | None, output: IO[bytes]) -> "ChildProcess":
        ours, theirs = socket.socketpair()
        with theirs:
            # -P keeps a user's files in the working folder from standing in for our modules.
            command = (sys.executable, "-P", "-m", "hil.runtime.live.child", name, str(theirs.fileno()))
            paths = [str(Path(hil.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
            process = await asyncio.create_subprocess_exec(
                *command,
                stdin=asyncio.subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | ONE_BLAS_THREAD | inheritance() | {"PYTHONPATH": os.pathsep.join(paths)},
                pass_fds=[theirs.fileno(), *([] if shared_fd is None else [shared_fd])],
                # Beyond the terminal: Ctrl-C must stop them in order, and Ctrl-Z must not freeze the link.
                start_new_session=True,
            )
        return cls(name, process, *await asyncio.open_unix_connection(sock=ours))

    def tell(self, order: dict[str, Any]) -> None:
        if not self._writer.is_closing():
            self._writer.write(line_of(order))

    async def reach(self, state: str) -> None:
        """Waits until the child says so. Raises its error if it ends first."""
        said = asyncio.create_task(self._states[state].wait())
        try:
            await asyncio.wait([said, self.exited], return_when=asyncio.FIRST_COMPLETED)
        finally:
            said.cancel()
        if self.exited.done():
            raise self.error or RunError(f"the {self.name} process {self.cause()} while starting")

    def cause(self) -> str:
        """Why it ended, as a predicate."""
        status = self._process.returncode or 0
        if self.error:
            return f"failed: {self.error}"
        return (
            f"was killed by {signal.Signals(-status).name}" if status < 0 else f"exited with status {status}"
        )

    @property
    def ended_cleanly(self) -> bool:
        return self._process.returncode == 0

    @property
    def was_killed(self) -> bool:
        return (self._process.returncode or 0) < 0

    def kill(self) -> None:
        if self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._process.pid, signal.SIGKILL)

    async def ends_within(self, limit_s: float) -> None:
        """Waits for the exit, and forces it at the limit."""
        await asyncio.wait([self.exited], timeout=limit_s)
        self.kill()
        await self.exited

    async def _listen(self, reader: asyncio.StreamReader) -> None:
        with contextlib.suppress(ConnectionError):
            async for line in reader:
                said = json.loads(line)
                if "error" in said:
                    self.error = (InputError if said["kind"] == "input" else RunError)(said["error"])
                    # A device that is away while a process starts may yet come back.
                    self.gave_up = said["kind"] == "input" or (
                        said["kind"] == "run" and self._states["ready"].is_set()
                    )
                else:
                    self._states[said["state"]].set()
        await self._process.wait()
        self._writer.close()
