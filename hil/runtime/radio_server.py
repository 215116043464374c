"""Serves a config's emulated world to libiio clients: the work behind `hil emulate radio`."""

import math
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TextIO

from firmware_bridge.autopilot.connections import open_transport
from firmware_bridge.autopilot.link import AutopilotLink
from firmware_bridge.errors import InputError
from firmware_bridge.motion import VehicleState
from hil.config import Config
from hil.pipeline.emulated_world import EmulatedWorld, ground_radio
from sim_fallback.channel.iiod import Board, IiodServer

__all__ = ["RadioServer", "TimedFault"]

TICK_S = 0.005
ROW_S = 0.05
FAULT_KINDS = ("stall", "trickle", "die", "reboot", "short", "repeat")


@dataclass(frozen=True)
class TimedFault:
    """A fault of the server, whose times count from a client's first transmission.

    `kind` is stall, trickle, die, reboot, short or repeat.
    """

    kind: str
    start_s: float
    length_s: float = math.inf

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads KIND:START[:LENGTH]. Raises `InputError` for anything else."""
        kind, *words = (word.strip() for word in text.lower().split(":"))
        try:
            times_s = [float(word) for word in words]
        except ValueError:
            times_s = []
        if kind not in FAULT_KINDS or len(times_s) not in (1, 2) or not all(t >= 0 for t in times_s):
            raise InputError(
                f"--fault {text}: allowed is KIND:START or KIND:START:LENGTH, "
                f"in seconds from 0, with a KIND among {', '.join(FAULT_KINDS)}"
            )
        return cls(kind, *times_s)


class RadioServer(IiodServer):
    """Serves the config's emulated radio at `uri`, on loopback, for the length of a `with` block.

    `truth` is a new CSV file for the target's track. `follow` is the MAVLink address of an autopilot whose
    reported pose carries the antennas; without it they stay at the vehicle's starting pose. Entering raises
    `RunError` if the port is taken, and `InputError` if `truth` or `follow` cannot be used.
    With `listener_port`, `listener` serves the ground user's Pluto, which hears this radio.
    """

    def __init__(
        self,
        config: Config,
        port: int = 0,
        truth: Path | None = None,
        faults: Sequence[TimedFault] = (),
        follow: str | None = None,
        listener_port: int | None = None,
    ) -> None:
        if not config.radio.long_bursts:
            raise InputError(
                'radio.front_end = "ideal" is no device that could be served: '
                "allowed are pluto-1x1, pluto-2x2 and fmcomms5, as in the configs bench and field"
            )
        if truth is not None and not config.target.present:
            raise InputError("--truth needs a target: --scene and target.present = false leave none")
        if follow is not None and config.vehicle.fixed:
            raise InputError("--follow needs a sensor that flies, and vehicle.fixed is true")
        self.failure: Exception | None = None  # what stopped the world's clock; leaving the block raises it
        self.following = False  # a pose has come
        self._follow, self._autopilot = follow, config.autopilot
        self._world = EmulatedWorld(config)
        board = Board(config.radio.front_end, self._world.radio, config.run.seed)
        super().__init__(board, config.channel.hardware, port)
        self.listener: IiodServer | None = None
        if listener_port is not None:
            ground = ground_radio(config, self._world.radio)
            ground.overheard = board.at_user
            self.listener = IiodServer(
                Board("pluto-1x1", ground, config.run.seed + 1), config.channel.hardware, listener_port
            )
        self._truth_path, self._timed_faults = truth, faults
        self._unseen: list[VehicleState] = []
        self._active: set[str] = set()
        self._leaving = threading.Event()
        self._exits = ExitStack()

    def set_scene(self, config: Config) -> None:
        """Swaps the world for another config's. The unit keeps its settings and its clients."""
        with self.board.lock:
            self._world = EmulatedWorld(config)
            self.board.set_radio(self._world.radio)

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            self.start()
            exits.callback(self.stop)
            if self.listener:
                self.listener.start()
                exits.callback(self.listener.stop)
            link = None
            if self._follow is not None:
                transport = exits.enter_context(closing(open_transport(self._follow)))
                link = AutopilotLink(transport, self._autopilot, bystander=True)
            truth = (
                None if self._truth_path is None else exits.enter_context(_new_truth_file(self._truth_path))
            )
            ticker = threading.Thread(target=self._keep_time, args=(truth, link), name="world", daemon=True)
            ticker.start()
            exits.callback(ticker.join)
            exits.callback(self._leaving.set)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()
        if self.failure:
            raise self.failure

    def _keep_time(self, truth: TextIO | None, link: AutopilotLink | None) -> None:
        """Switches the timed faults, passes poses on and writes the truth, until the block is left."""
        unix_offset_s = time.time() - time.monotonic()
        rows, leaving = 0, False
        try:
            while not leaving:
                leaving = self._leaving.wait(TICK_S)
                states = link.poll(time.monotonic()).states if link else []
                self.following |= bool(states)
                if (started_s := self.board.started_s) is None:
                    continue
                world_s = time.monotonic() - started_s
                self._switch_faults(world_s)
                self._unseen += [replace(state, time_s=state.time_s - started_s) for state in states]
                # Waiting for a capture to end would delay the link's replies, and so bend its clock.
                if not self.board.lock.acquire(blocking=leaving):
                    continue
                try:
                    while self._unseen:
                        self._world.follow(self._unseen.pop(0))
                    # One row ahead, so that the file covers every capture that has been taken.
                    while truth is not None and (row_s := rows * ROW_S) <= world_s + ROW_S:
                        east, north, up = self._world.truth(row_s).T_world_target[:3, 3]
                        truth.write(
                            f"{unix_offset_s + started_s + row_s:.4f},{east:.4f},{north:.4f},{up:.4f}\n"
                        )
                        rows += 1
                finally:
                    self.board.lock.release()
        except Exception as error:  # whatever it is, the world must not stand still unnoticed
            self.failure = error

    def _switch_faults(self, world_s: float) -> None:
        active = {f.kind for f in self._timed_faults if f.start_s <= world_s < f.start_s + f.length_s}
        if active == self._active:
            return
        self.faults.stall, self.faults.short = "stall" in active, "short" in active
        self.faults.repeat, self.faults.trickle = "repeat" in active, "trickle" in active
        if active & {"die", "reboot"}:
            self.stop()
        else:
            self.start()
        if "reboot" in active - self._active:
            with self.board.lock:
                self.board.boot()
        self._active = active


def _new_truth_file(path: Path) -> TextIO:
    try:
        file = path.open("x", buffering=1, encoding="ascii")
    except OSError as error:
        where = "" if isinstance(error, FileExistsError) else " in a folder that may be written to"
        raise InputError(f"--truth {path}: {error.strerror}; name a new file{where}") from error
    file.write("unix_time_s,east_m,north_m,up_m\n")
    return file
