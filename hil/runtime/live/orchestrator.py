"""Starts a run's processes, watches over them, and stops them in order."""

import asyncio
import contextlib
import itertools
import math
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, Any, Literal

from firmware_bridge.autopilot.connections import udp_pair
from firmware_bridge.errors import InputError, RunError
from hil.pipeline.messages import COMPLETED, INTERRUPTED
from hil.pipeline.topics import ECHO, EVENT, RANGE_DOPPLER, TOPICS, Messages, event
from hil.runtime.catalogue import ORCHESTRATOR, ProcessSpec, processes_of, stop_stages
from hil.runtime.ending import SETTLE_LIMIT_S
from hil.runtime.flight_timer import FlightTimer
from hil.runtime.group import Stamper
from hil.runtime.live.bus import Bus
from hil.runtime.live.control import HEALTH_PERIOD_S, SILENCER, Assignment
from hil.runtime.live.process import ChildProcess
from hil.runtime.node import RunSetup

START_LIMIT_S = 120.0
FROZEN_AFTER_S = 3.0
TICK_S = 0.05
# Where the children's own output goes; it is removed if there was none.
OUTPUT_NAME = "processes.txt"
STILL_ON = "the transmitter could not be confirmed off: cut the radio's power"


def run_live(
    setup: RunSetup,
    observe: Callable[[Messages], None],
    interrupted: Callable[[], bool] = lambda: False,
    failure: Callable[[], str] = str,
) -> str:
    """As `run_stepped`, on the wall clock. `observe` sees every message but the echoes and their pictures.

    Raises `InputError` or `RunError` if the run cannot start.
    """
    with contextlib.ExitStack() as stack:
        # A socket's path may have about 100 characters.
        folder = Path(
            tempfile.mkdtemp(prefix="hil-", dir=None if len(tempfile.gettempdir()) < 60 else "/tmp")
        )
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        output_path = setup.out_dir / OUTPUT_NAME
        stack.callback(_remove_if_empty, output_path)
        output = stack.enter_context(output_path.open("ab"))
        ends = [stack.enter_context(end).fileno() for end in udp_pair()]
        links = (
            dict(zip(("vehicle", "autopilot"), ends, strict=True))
            if setup.config.autopilot.url is None
            else {}
        )
        orchestrator = _Orchestrator(setup, observe, failure, folder, output, links)
        # In a thread of its own, since the caller's may be running an event loop already, as a notebook's is.
        with ThreadPoolExecutor(1, "orchestrator") as thread:
            ended = thread.submit(lambda: asyncio.run(orchestrator.run(interrupted)))
            while not wait([ended], TICK_S).done:  # a signal that another thread took is handled on waking
                pass
            return ended.result()


def _remove_if_empty(path: Path) -> None:
    if path.is_file() and not path.stat().st_size:
        path.unlink()


class _Orchestrator:
    def __init__(
        self,
        setup: RunSetup,
        observe: Callable[[Messages], None],
        job_failure: Callable[[], str],
        folder: Path,
        output: IO[bytes],
        links: dict[str, int],
    ) -> None:
        self._setup, self._observer, self._job_failure = setup, observe, job_failure
        self._folder, self._output, self._links = folder, output, links
        self._failure = ""  # the first of our own
        self._unconfirmed = False  # the radio's process ended without seeing its own transmitter off
        self._specs = processes_of(setup)
        topics = set(TOPICS) - {ECHO.name, RANGE_DOPPLER.name}
        self._bus = Bus(folder, ORCHESTRATOR, [spec.name for spec in self._specs], topics)
        self._stamper, self._timer = Stamper(), FlightTimer(setup.config.run.flight_s)
        self._children: dict[str, ChildProcess] = {}
        self._restarts: Counter[str] = Counter()
        self._silent_s: dict[str, float] = {}  # of the running processes
        self._origin_s = math.nan
        self._end: asyncio.Future[str]

    async def run(self, interrupted: Callable[[], bool]) -> str:
        loop = asyncio.get_running_loop()
        self._end = loop.create_future()
        watching = asyncio.create_task(self._watch(interrupted))
        tasks = [asyncio.create_task(self._start())]
        try:
            first: list[asyncio.Future[Any]] = [tasks[0], self._end]
            await asyncio.wait(first, return_when=asyncio.FIRST_COMPLETED)
            if not self._end.done():
                tasks[0].result()
                tasks = [asyncio.create_task(self._supervise(spec)) for spec in self._specs]
                if math.isfinite(length_s := self._setup.config.run.length_s):
                    loop.call_later(length_s - self._now_s(), self._finish, COMPLETED)
                for task in (watching, *tasks):
                    task.add_done_callback(self._finish_on_crash)
            await self._end
        finally:
            for task in tasks:
                task.cancel()
            self._finish("the run did not start")
            reason = await self._stop(self._end.result())
            watching.cancel()
            self._observe(self._bus.receive())
            self._bus.close()
        if (
            self._unconfirmed and self._children["radio"].ended_cleanly
        ):  # or else the silencer has had its say
            return STILL_ON
        return (self._failure or reason) if reason in (COMPLETED, INTERRUPTED) else reason

    def _now_s(self) -> float:
        return time.monotonic() - self._origin_s

    def _finish(self, reason: str) -> None:
        if not self._end.done():
            self._end.set_result(reason)

    def _finish_on_crash(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        self._failure = self._failure or f"the orchestrator failed: {error!r}"
        self._finish(self._failure)

    def _observe(self, messages: Messages) -> None:
        self._unconfirmed |= any(m.body.kind == "transmitter_unconfirmed" for m in EVENT.among(messages))
        self._timer.observe(messages)
        # An observer that keeps failing must not cut short the stopping, which tells it of each step.
        try:
            self._observer(messages)
        except Exception as error:
            self._fail(error)

    def _tell(self, level: Literal["info", "warning", "error"], kind: str, text: str) -> None:
        if not math.isnan(self._origin_s):
            messages = self._stamper.stamp(
                ORCHESTRATOR, [event(level, kind, text, self._now_s())], self._now_s()
            )
            self._bus.publish(messages)
            self._observe(messages)

    async def _spawn(self, name: str) -> ChildProcess:
        return await ChildProcess.spawn(name, self._links.get(name), self._output)

    def _assign(self, child: ChildProcess) -> None:
        restarts, fd = self._restarts[child.name], self._links.get(child.name)
        assignment = Assignment(setup=self._setup, bus_folder=self._folder, restarts=restarts, mavlink_fd=fd)
        child.tell(assignment.model_dump(mode="json", exclude_unset=True))

    async def _start(self) -> None:
        for spec in self._specs:
            self._children[spec.name] = await self._spawn(spec.name)
        *others, logger = self._children.values()
        try:
            async with asyncio.timeout(START_LIMIT_S):
                # The logger comes last, so that a run that cannot start leaves its folder free.
                for batch, state in ((others, "built"), ([logger], "ready")):
                    for child in batch:
                        self._assign(child)
                    await asyncio.gather(*(child.reach(state) for child in batch))
                await asyncio.gather(*(child.reach("ready") for child in others))
                while not self._bus.everyone_listens():
                    await asyncio.sleep(0.01)
        except TimeoutError:
            raise RunError(f"the run's processes were not ready within {START_LIMIT_S:g} s") from None
        self._origin_s = time.monotonic() + TICK_S
        began = datetime.now(UTC) - timedelta(seconds=self._now_s())
        for child in self._children.values():
            self._release(child)
        await asyncio.sleep(TICK_S)
        self._tell("info", "start", f"The run began at {began.isoformat(timespec='microseconds')}")

    def _release(self, child: ChildProcess) -> None:
        child.tell({"origin_s": self._origin_s})
        self._silent_s[child.name] = 0.0

    async def _watch(self, interrupted: Callable[[], bool]) -> None:
        """Passes messages on, and kills a process that has fallen silent."""
        for tick in itertools.count():
            await asyncio.sleep(TICK_S)
            if interrupted():
                self._finish(INTERRUPTED)
            if self._timer.run_out:
                self._finish(COMPLETED)
            messages = self._bus.receive()
            if self._silent_s and tick % round(HEALTH_PERIOD_S / TICK_S) == 0:
                self._bus.pulse()
            heard = {message.source for message in messages}
            # Counted in ticks, so that time in which we were frozen ourselves is held against nobody.
            for name, silent_s in list(self._silent_s.items()):
                self._silent_s[name] = 0.0 if name in heard else silent_s + TICK_S
                if self._silent_s[name] > FROZEN_AFTER_S and not self._children[name].exited.done():
                    self._children[name].error = RunError(f"it gave no sign of life for {FROZEN_AFTER_S:g} s")
                    self._children[name].kill()
            self._observe(messages)

    async def _supervise(self, spec: ProcessSpec) -> None:
        while True:
            child = self._children[spec.name]
            await asyncio.shield(child.exited)
            self._silent_s.pop(spec.name, None)
            death = f"the {spec.name} process {child.cause()}"
            self._tell("error", "process_died", f"T{death[1:]}")
            await self._silence_after(child)
            hopeless = child.gave_up or not spec.restartable
            if hopeless or self._restarts[spec.name] >= self._setup.config.run.restarts:
                self._tell("error", "process_given_up", f"The {spec.name} process will not be started again.")
                if spec.essential:
                    self._finish(death)
                return
            await self._restart(spec.name)

    async def _restart(self, name: str) -> None:
        self._restarts[name] += 1
        child = self._children[name] = await self._spawn(name)
        self._assign(child)
        try:
            await asyncio.wait_for(child.reach("ready"), START_LIMIT_S)
        except (InputError, RunError, TimeoutError):
            child.kill()  # its death is dealt with like the last one's
            return
        self._release(child)
        count = f"{self._restarts[name]} of {self._setup.config.run.restarts}"
        self._tell("warning", "process_restarted", f"The {name} process was started again ({count}).")

    async def _silence_after(self, child: ChildProcess) -> bool:
        """Turns off a real transmitter that `child` may have left on. False if that is not confirmed."""
        real = child.name == "radio" and self._setup.config.radio.real
        # Before the start only tuning powers the transmitter, and it undoes that unless it is killed.
        may_be_on = child.was_killed if math.isnan(self._origin_s) else not child.ended_cleanly
        if not (real and self._setup.transmit and may_be_on):
            return True
        try:
            silencer = self._children[SILENCER] = await self._spawn(SILENCER)
        except OSError as error:
            self._tell(
                "error", "transmitter_unknown", f"Cut the radio's power: turning it off failed: {error}"
            )
            return False
        self._assign(silencer)
        await silencer.ends_within(SETTLE_LIMIT_S)
        if silencer.ended_cleanly:
            self._tell("warning", "transmitter_off", "The transmitter was turned off after its process died.")
        else:
            self._tell(
                "error", "transmitter_unknown", f"Cut the radio's power: turning it off {silencer.cause()}"
            )
        return silencer.ended_cleanly

    async def _stop(self, reason: str) -> str:
        """Returns the reason, or a worse one that turned up while stopping."""
        self._tell("info", "stopping", f"The run is stopping: {reason}")
        if reason in (COMPLETED, INTERRUPTED):
            reason = self._job_failure() or reason
        for stage in stop_stages(self._specs):
            children = [self._children[spec.name] for spec in stage if spec.name in self._children]
            if any(child.name == "logger" for child in children):
                self._tell("info" if reason in (COMPLETED, INTERRUPTED) else "error", "end", reason)
            for child in children:
                child.tell({"stop": reason})
            if not all(await asyncio.gather(*map(self._see_off, children))):
                reason = STILL_ON
        return reason

    async def _see_off(self, child: ChildProcess) -> bool:
        running = not child.exited.done()
        await child.ends_within(SETTLE_LIMIT_S + FROZEN_AFTER_S)
        if running and not child.ended_cleanly:
            self._tell("error", "process_died", f"While stopping, the {child.name} process {child.cause()}")
        if child.name == "radio" and SILENCER in self._children:
            await self._children[SILENCER].ends_within(SETTLE_LIMIT_S)
        return await self._silence_after(child)
