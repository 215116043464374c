"""Names the likely cause of having no track, from the last few bursts."""

import math
import statistics
from collections import deque
from functools import cached_property
from typing import Any

import numpy as np

from firmware_bridge.errors import InputError
from hil.config import Config
from hil.pipeline import topics as t
from hil.pipeline.burst_receiver import receiver_of
from hil.pipeline.hardware import antennas_of
from hil.pipeline.levels import AIRFRAME_LOSS_DB
from hil.pipeline.messages import RECEIVER_FAILED
from hil.pipeline.reach import Hearing, hearing_of, height_advice
from hil.pipeline.take_off import TakeOff
from hil.pipeline.topics import Message
from hil.sensing.echo import Conditions, Observation
from hil.tracking.track import Track

# It judges so many bursts, and says nothing until that many have gone by without a track.
_BURSTS = 8
# Interference is to blame only if it raises the noise by this much. An echo must have as much to spare,
# for its fades, before its absence means that it is not there.
_MARGIN_DB = 3.0
_INTERFERENCE_DB = 6.0
_LOUD_AIRFRAME_DBC = -32.0  # from here it costs 2 dB and more


class Diagnosis:
    """It follows a run's echoes, tracks and events. Nothing in a flight depends on what it says."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._heard: deque[Observation | None] = deque(maxlen=_BURSTS)  # None for a burst that was dropped
        self._dropped_since = ""
        self._untracked = 0
        self._take_off, self._low = TakeOff(config), False

    def observe(self, message: Message[Any]) -> None:
        body = message.body
        if message.topic == t.ECHO.name:
            self._heard.append(body if message.valid else None)
            self._low = bool(body.vehicle) and self._take_off.ignores_echoes(body.vehicle, tracked=False)
        elif message.topic == t.EVENT.name and body.kind.startswith(
            ("bursts_", "unusable_", RECEIVER_FAILED)
        ):
            self._dropped_since = body.text.rstrip(".")
        elif message.topic == t.TRACK.name:
            self._untracked = 0 if body.confirmed or self._low else self._untracked + 1

    def cause(self, track: Track) -> tuple[str, str]:
        """A short fixed name and a phrase, for the latest track; both are empty with nothing to say."""
        if self._low and not track.confirmed:
            lowest = f"safety.min_height_m, {self._config.safety.min_height_m:g} m"
            return "low", f"no track starts in a climb, or below {lowest}: hover at the working height"
        if self._untracked < _BURSTS:
            return "", ""
        heard = [observation for observation in self._heard if observation]
        if 2 * len(heard) < len(self._heard):
            text = self._dropped_since or "Most bursts are faulty: run hil doctor"
            return "dropped", text[0].lower() + text[1:]
        conditions = [observation.conditions for observation in heard if observation.conditions]
        if not conditions or self._hearing is None:
            return "", ""
        if rate_hz := self._other_tag_hz(conditions):
            wanted = f"target.tag_offset_hz = {self._config.target.tag_offset_hz:g}"
            return "other_rate", f"there is no tag at {wanted}, but one switches at about {rate_hz:.0f} Hz"
        config = self._config
        if any(other.identity.tag_hz == track.identity.tag_hz for other in track.confirmed_others):
            return "strangers", "what is seen is known to be other objects, or lies far from the guess"
        if 2 * sum(bool(each.of_first_tag(config.tags_hz)) for each in heard) > len(heard) + 2:
            if config.vehicle.fixed or config.target.tag_offset_hz:
                return (
                    "scattered",
                    "echoes come, but make no track: check the first guess, and the calibration",
                )
            return (
                "clutter",
                "echoes come, but make no track: they may be the ground's, which a tag would avoid",
            )
        return self._by_levels(track, conditions, self._hearing)

    def _other_tag_hz(self, conditions: list[Conditions]) -> float | None:
        rates_hz, wanted_hz = (
            [c.other_tag_hz for c in conditions if c.other_tag_hz],
            self._config.target.tag_offset_hz,
        )
        if not wanted_hz or 2 * len(rates_hz) < len(conditions):
            return None
        rate_hz = statistics.median(rates_hz)
        if any(
            abs(rate_hz / known_hz - 1) <= self._config.receiver.tag_tolerance
            for known_hz in self._config.tags_hz
        ):
            return None
        steady = sum(abs(each / rate_hz - 1) < 0.03 for each in rates_hz) > len(rates_hz) / 2
        return rate_hz if steady else None

    def _by_levels(self, track: Track, conditions: list[Conditions], hearing: Hearing) -> tuple[str, str]:
        range_m, cosines = self._expected_place(track, conditions)
        if not hearing.ranges_m[0] <= range_m <= hearing.ranges_m[1]:
            window = "receiver.min_range_m to max_range_m, {:g} to {:g} m".format(*hearing.ranges_m)
            return "out_of_range", f"the target is expected at {range_m:.0f} m, outside {window}"
        airframe_dbc = statistics.median(c.airframe_dbc or -math.inf for c in conditions)
        noise_dbfs = statistics.median(c.noise_dbfs for c in conditions) + AIRFRAME_LOSS_DB * (
            airframe_dbc > -math.inf
        )
        snr_db, rise_db = float(hearing.snr_db(noise_dbfs, range_m, cosines)), noise_dbfs - hearing.quiet_dbfs
        levels = f"the target would give {snr_db:z.0f} dB where it is expected, and "
        levels += f"{hearing.needed_db:.0f} dB is needed"
        if snr_db > hearing.needed_db + _MARGIN_DB:
            if tag_hz := self._config.target.tag_offset_hz:
                advice = "check that it is on, and that it is there"
                return "no_tag", f"no tag is heard at {tag_hz:g} Hz, though {levels}: {advice}"
            return "no_mover", "nothing is seen to move: an untagged target is invisible at a constant range"
        levels += f", with {_MARGIN_DB:g} dB more for its fades"
        if (
            rise_db > _MARGIN_DB
            and statistics.median(c.interference_db for c in conditions) > _INTERFERENCE_DB
        ):
            raised = f"interference raises the noise by {rise_db:.0f} dB"
            return "interference", f"{raised}, so {levels}: try another waveform.carrier_hz"
        if airframe_dbc > _LOUD_AIRFRAME_DBC:
            return (
                "airframe",
                f"airframe lines of {airframe_dbc:.0f} dBc hide the echo; {levels}: see hil doctor --motors",
            )
        if self._config.vehicle.fixed:
            return "weak", f"the echo is too weak at this range: {levels}"
        greatest_m = hearing.greatest_height_m(noise_dbfs)
        if greatest_m and track.vehicle.T_world_body[2, 3] - track.position_world_m[2] < greatest_m:
            return "weak", f"the echo is too weak from here: {levels}; fly nearer to the target"
        return "weak", f"the echo is too weak at this height: {levels}; {height_advice(greatest_m)}"

    def _expected_place(
        self, track: Track, conditions: list[Conditions]
    ) -> tuple[float, tuple[float, float]]:
        """The range, and the cosines that `Hearing.snr_db` takes, with the target on the measured ground."""
        T_world_array = track.vehicle.T_world_body @ antennas_of(self._config).T_body_array
        sight_m = track.position_world_m - T_world_array[:3, 3]
        heights_m = [c.height_m for c in conditions if c.height_m]
        # From low down, the ground's echo lies within the leakage, and only a stray burst gives a height.
        if 2 * len(heights_m) > len(conditions):
            sight_m[2] = -statistics.median(heights_m)
        range_m = max(float(np.linalg.norm(sight_m)), 1e-3)
        return range_m, (float(sight_m @ T_world_array[:3, 2]) / range_m, float(-sight_m[2]) / range_m)

    @cached_property
    def _hearing(self) -> Hearing | None:
        try:
            return (
                hearing_of(self._config, receiver_of(self._config))
                if self._config.radio.long_bursts
                else None
            )
        except InputError:
            return None
