"""Joins the stages of a replay, and scores what comes out."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from firmware_bridge.errors import InputError
from hil import __version__
from hil.config import Config, with_overrides
from hil.log.reader import RunLog, with_stored_calibration
from hil.pipeline import topics as t
from hil.pipeline.burst_receiver import flight_calibration_of
from hil.pipeline.hardware import antennas_of
from hil.pipeline.planner import build_planner
from hil.pipeline.topics import without_samples
from hil.pipeline.tracker import TrackerStage
from hil.planning.plan import Plan
from hil.runtime.nodes.planner import plan_message
from hil.runtime.nodes.tracker import TrackerNode
from hil.scoring.errors import SCORE_NAMES, WORLD_SCORE_NAMES
from hil.scoring.scorecard import Scorecard
from hil.telemetry.replay.settings import changes_tracks, lacks, lacks_planner, replay_config
from hil.telemetry.replay.smoothing import smoothed
from hil.telemetry.replay.stage import AnyMessage, Stage
from hil.telemetry.truth import GpsTruth
from hil.tracking.smoother import Smoother
from hil.tracking.track import Track

EXACT_M = 1e-9
SMOOTHED = "smoothed"  # the kind of event that marks a log of smoothed tracks
_CALIBRATION = "receiver.calibration_file"
_NEEDED = (
    t.BURST,
    t.ECHO,
    t.TRACK,
    t.PLAN,
    t.SETPOINT,
    t.TRUTH,
    t.DELIVERY,
    t.LINK,
    t.VEHICLE,
    t.SAFETY,
    t.EVENT,
)


class Replay:
    """The pipeline over one log, with the logged settings or changed ones. It can be run once."""

    def __init__(
        self, log: RunLog, overrides: Sequence[str] = (), truth: GpsTruth | None = None, smooth: bool = False
    ) -> None:
        """Each override is a `section.key=value`. Raises `InputError` for one that a replay cannot honour.

        With `smooth`, each track also takes the echoes that came after it.
        """
        self._log, self._truth = log, truth
        self.config, self._changes = replay_config(log.config, overrides)
        if smooth and self.config.tracker.custom_file:
            raise InputError("--smooth needs the built-in tracker's model: add --set tracker.custom_file=")
        self._notes = list(truth.notes) if truth else []
        self.smooth, self._log_is_smoothed = smooth, False
        self._scores = Scorecard(self.config)
        self._logged_scores = Scorecard(log.config) if self._changes or smooth else None
        # By the topic that each one makes, with the topic that it reads.
        with tempfile.TemporaryDirectory() as folder:
            config = self._with_logged_calibration(Path(folder))
            file = config.receiver.calibration_file
            try:
                stages = {
                    t.ECHO.name: (t.BURST.name, self._receiver(config)),
                    t.TRACK.name: (t.ECHO.name, self._tracker(config)),
                    t.PLAN.name: (t.TRACK.name, self._planner(config)),
                }
                if smooth:
                    flight = flight_calibration_of(config)
                    self._smoother = Smoother(config.tracker, antennas_of(config), flight)
            except InputError as error:
                if file == self.config.receiver.calibration_file:
                    raise
                raise InputError(str(error).replace(str(file), f"the calibration in {log.path}")) from error
            self.files = {_CALIBRATION: Path(file).read_bytes()} if file else {}  # that a new log must keep
        self._makers = {made: stage for made, (_, stage) in stages.items() if stage}
        self._readers = {read: stage for read, stage in stages.values() if stage}

    def run(self) -> dict[str, Any]:
        """Replays the whole log, and returns what `hil replay` writes to summary.json."""
        for _ in self.messages(_NEEDED):
            pass
        return self.summary()

    def messages(self, topics: Iterable[t.Topic[Any]] = t.TOPICS.values()) -> Iterator[AnyMessage]:
        """The run's messages, with new echoes, tracks and plans in place of the logged ones."""
        replayed = self._replayed(topics)
        for message in smoothed(replayed, self._smoother) if self.smooth else replayed:
            self._scores.observe([message])
            yield message

    def summary(self) -> dict[str, Any]:
        """The scores, once `messages` is used up. Timing, setpoints and limits stay those of the flight."""
        reading, tracker, planner = (
            self._reading,
            self._makers.get(t.TRACK.name),
            self._makers.get(t.PLAN.name),
        )
        (track_m,) = (tracker and tracker.largest) or (None,)
        plan_m_s, plan_rad_s = (planner and planner.largest) or (None, None)
        summary = reading.summary(self._scores) | {
            "max_track_difference_m": track_m,
            "max_plan_difference_m_s": plan_m_s,
            "max_plan_difference_rad_s": plan_rad_s,
            "replayed": {topic: stage.computed for topic, stage in self._makers.items()},
            "copied": {topic: stage.copied for topic, stage in self._makers.items()},
            "changes": self._changes,
            "smoothed": self.smooth,
            "missing": reading.missing,
            "notes": [*self._notes, *self._remarks(track_m, plan_m_s)],
        }
        if self._logged_scores:
            logged = self._logged_scores.summary(reading.end_reason)
            names = (*WORLD_SCORE_NAMES, *SCORE_NAMES, "tracked_fraction", "gospa_m", "identity_switches")
            summary["logged"] = {name: logged[name] for name in names}
        return summary

    def failure(self) -> str:
        """Why the replay did none of its job, or nothing. It is known once `messages` is used up."""
        if (tracker := self._makers.get(t.TRACK.name)) and not tracker.computed:
            return "nothing was replayed: the log holds no echo with a pose"
        # Only a failure that the new settings brought about is the replay's own.
        before = self._logged_scores.failure() if self._logged_scores else self._scores.failure()
        return self._scores.failure() if not before else ""

    def _replayed(self, topics: Iterable[t.Topic[Any]]) -> Iterator[AnyMessage]:
        self._reading = self._log.read([*topics, *_NEEDED])
        for message in self._truth.substituted(self._reading) if self._truth else self._reading:
            self._log_is_smoothed |= message.topic == t.EVENT.name and message.body.kind == SMOOTHED
            if self._logged_scores:
                self._logged_scores.observe([message])
            maker = self._makers.get(message.topic)
            yield from self._pass_on(maker.add_logged(message) if maker else [message])
        for stage in self._makers.values():
            yield from self._pass_on(stage.finish())

    def _pass_on(self, messages: list[AnyMessage]) -> Iterator[AnyMessage]:
        for message in messages:
            yield without_samples(message)
            if reader := self._readers.get(message.topic):
                yield from self._pass_on(reader.add_input(message))

    def _remarks(self, track_m: float | None, plan_m_s: float | None) -> Iterator[str]:
        for topic, stage in self._makers.items():
            if stage.copied:
                yield (
                    f"{stage.copied} {topic} messages are copied from the log, not computed again, "
                    "since it lacks what they were made from."
                )
        if self._changes:
            yield (
                "The flown path is fixed: the vehicle and the echoes do not follow the new settings, "
                "and plans are only what would have been asked for."
            )
        elif self._log_is_smoothed:
            yield "The log's tracks are smoothed, so the filter's differ from them."
        elif track_m is not None and not track_m <= EXACT_M:
            yield (
                "The tracks differ although the settings do not. The log is from isac-hil "
                f"{self._log.software_version}, and this is {__version__}; another processor can also do it."
            )
        elif plan_m_s is not None and not plan_m_s <= EXACT_M:
            yield "The plans differ although the settings do not: the planner has changed since the run."

    def _receiver(self, config: Config) -> Stage | None:
        if not config.log.raw_iq:
            return None
        if lacks(self.config, "receiver"):
            return self._not_run("receiver")
        from hil.runtime.nodes.receiver import BurstProcessor

        reception = BurstProcessor(config)

        def step(_: None, burst: AnyMessage, logged: AnyMessage | None) -> AnyMessage | None:
            if logged is None or (burst.body.samples is None and burst.valid):
                return None
            return t.ECHO.among(reception.process(burst, logged.body))[0]

        # Bursts are large, and their echoes follow at once.
        return Stage(step, lambda *_: (), exact=True, has_state=False, patience=4)

    def _with_logged_calibration(self, folder: Path) -> Config:
        """A file that a log names is never read from where it says, but from the log's own copy."""
        if _CALIBRATION in self._changes:
            return self.config
        if config := with_stored_calibration(self._log, self.config, folder):
            return config
        if any(key.startswith("receiver.") for key in self._changes):
            raise InputError(f"the log has lost its calibration: give it with --set {_CALIBRATION}=FILE")
        self._notes.append(
            "The log has lost its calibration, so the receiver is not run again, and the tracker does "
            "without what a calibration flight may have added."
        )
        return with_overrides(self.config, [f"{_CALIBRATION}=", "log.raw_iq=false"])

    def _not_run(self, stage: str) -> Stage | None:
        self._notes.append(
            f"The custom {stage} is not run again, since a log is never trusted to name code. "
            f"To run it, give --set {stage}.custom_file=FILE."
        )
        return None

    def _tracker(self, config: Config) -> Stage | None:
        if lacks(self.config, "tracker"):
            return self._not_run("tracker")
        tracker = TrackerStage(config)

        def step(previous: Track | None, echo: AnyMessage, _: AnyMessage | None) -> AnyMessage | None:
            return next(iter(t.TRACK.among(TrackerNode(tracker, previous).step(echo.sent_s, [echo]))), None)

        def differences(new: Track, old: Track) -> tuple[float]:
            return (math.dist(new.position_world_m, old.position_world_m),)

        return Stage(step, differences, exact=not changes_tracks(self._changes))

    def _planner(self, config: Config) -> Stage | None:
        if self.config.vehicle.fixed:
            return None
        if lacks_planner(self.config):
            return self._not_run("planner")
        planner = build_planner(config)

        def step(previous: Plan | None, track: AnyMessage, _: AnyMessage | None) -> AnyMessage:
            return plan_message(planner.step(previous, track.body, track.epoch), track)

        return Stage(step, _plan_differences, exact=not self._changes)


def _plan_differences(new: Plan, old: Plan) -> tuple[float, float]:
    return math.dist(new.twist[:3], old.twist[:3]), math.dist(new.twist[3:], old.twist[3:])
