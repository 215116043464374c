"""Turns messages into what the page draws: a frame for each moment, and the trail that led to it."""

import base64
import math
import threading
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from hil.config import Config
from hil.geometry.area import nearest_wall, walls_around
from hil.geometry.frames import heading_of
from hil.log.object_rows import detection_rows
from hil.log.rows import range_and_rate
from hil.pipeline import topics as t
from hil.pipeline.topics import Message
from hil.planning.limits import site_polygons
from hil.runtime.dashboard.checklist import Checklist
from hil.runtime.dashboard.coverage import LiveCoverage
from hil.runtime.dashboard.pictures import picture_of_frame
from hil.runtime.status import RunStatus
from hil.tracking.track import Track

# What `json.dumps` takes as an object.
Json = dict[str, Any]
FRAME_S = 0.25
# The fastest topics add nothing at this frame rate, and bursts can be huge.
SHOWN = tuple(topic for topic in t.TOPICS.values() if topic not in (t.BURST, t.SETPOINT, t.TRUE_VEHICLE))
_TRAIL_POINTS = 400
_EVENTS_SHOWN = 12


class Timeline:
    """What the dashboard shows of a run, moment by moment. A `live` one keeps only its last frame.

    One thread may observe and take frames, while another asks for `state_at`.
    """

    def __init__(self, config: Config, title: str, live: bool) -> None:
        self._config, self._title, self._live = config, config.run.label or title, live
        self._status = RunStatus(config)
        self._events: deque[Json] = deque(maxlen=_EVENTS_SHOWN)
        self._checklist = Checklist(config)
        self._coverage = None if config.tracker.use_directions else LiveCoverage(config)
        self._lock = threading.Lock()
        self._frames: list[Json] = []
        self._trail: list[Json] = []
        self.notes: list[str] = []  # shown as warnings above the events

    def observe(self, messages: list[Message[Any]]) -> None:
        """Takes in messages, which show from the next frame on."""
        self._status.observe(messages)
        for m in t.EVENT.among(messages):
            self._events.append({"time_s": m.time_s, "level": m.body.level, "text": m.body.text})
            self._checklist.observe(m.body)
        if self._coverage:
            for track in t.TRACK.among(messages):
                self._coverage.add(track.body)

    def play(self, messages: Iterable[Message[Any]]) -> None:
        """Takes the frames of a whole log, through its silences too."""
        count = 0
        for message in messages:
            while count * FRAME_S < message.sent_s:
                self.take_frame(count * FRAME_S)
                count += 1
            self.observe([message])
        self.take_frame(count * FRAME_S)

    def take_frame(self, now_s: float) -> None:
        """Keeps what is known at this time on the run's clock. Times must rise."""
        self._status.now_s = now_s
        frame = {
            "time_s": now_s,
            "end_reason": self._status.end_reason,
            "track": self._track(),
            "vehicle": self._vehicle(),
            "truth": self._truth(),
            "detections": self._detections(),
            "safety": self._plain(t.SAFETY, 2.5),
            "autopilot": self._plain(t.AUTOPILOT, 2.5),
            "checklist": [vars(finding) for finding in self._checklist.findings(self._status)],
            "coverage": self._coverage.as_json() if self._coverage else None,
            "picture": self._picture(),
            "processes": [vars(process) for process in self._status.processes()],
            "events": list(self._events),
        }
        with self._lock:
            self._frames[0 if self._live else len(self._frames) :] = [frame]
            self._trail.append(_trail_point(frame))
            if self._live and len(self._trail) > 2 * _TRAIL_POINTS:
                self._trail = self._trail[::2]

    def state_at(self, time_s: float) -> Json:
        """The last frame up to `time_s`, with the trail that led to it. Infinity asks for the end."""
        config, vehicle = self._config, self._status.latest(t.VEHICLE)
        outlines = [
            ([(corner.real, corner.imag) for corner in polygon.corners], polygon.keep_out)
            for polygon in site_polygons(config.limits, vehicle.body.origin if vehicle else None)
        ]
        with self._lock:
            frames, trail = self._frames, self._trail
            if math.isinf(time_s) and not self._live:  # a log opens where its last epoch ends
                time_s = next((point["time_s"] for point in reversed(trail) if "track" in point), time_s) - 1
            frame = frames[max(0, bisect_right(frames, time_s, key=_time_s) - 1)] if frames else None
            count = bisect_right(trail, frame["time_s"], key=_time_s) if frame else 0
            trail = trail[: count : count // _TRAIL_POINTS + 1]
            duration_s = frames[-1]["time_s"] if frames else 0.0
        return {
            "title": self._title,
            "live": self._live,
            "duration_s": duration_s,
            "epochs": config.run.epochs,
            "fixed": config.vehicle.fixed,
            "until_stopped": config.run.until_stopped,
            "fence_m": next((corners for corners, keep_out in outlines if not keep_out), []),
            "outlines": [{"corners_m": corners, "keep_out": keep_out} for corners, keep_out in outlines],
            "notes": self.notes,
            "frame": frame,
            "trail": trail,
        }

    def _aged(self, message: Message[Any], limit_s: float | None = None) -> Json:
        age_s = max(0.0, self._status.now_s - message.time_s)
        return {"age_s": age_s, "stale": age_s > (limit_s or 0.75 + 2 * self._config.run.epoch_s)}

    def _plain(self, topic: t.Topic[Any], limit_s: float) -> Json | None:
        message = self._status.latest(topic)
        return asdict(message.body) | self._aged(message, limit_s) if message else None

    def _track(self) -> Json | None:
        if not (message := self._status.latest(t.TRACK)):
            return None
        track = message.body
        error_m, world_error_m = self._status.errors_m()
        return self._aged(message) | {
            "epoch": message.epoch,
            "status": track.status,
            **self._place(track),
            "doubt": track.identity.doubt,
            "others": [self._place(other) for other in track.confirmed_others],
            "snr_db": track.snr_db,
            "error_m": error_m,
            "world_error_m": world_error_m,
            "no_track_cause": self._status.no_track_cause,
            "bound_m": track.position_bound_m,
        }

    def _place(self, track: Track) -> Json:
        range_m, range_rate_m_s = range_and_rate(track, self._config)
        return {
            "id": track.id,
            "position_m": track.position_world_m[:2].tolist(),
            "covariance_m2": track.position_covariance_world_m2[:2, :2].tolist(),
            "range_m": range_m,
            "range_rate_m_s": range_rate_m_s,
        }

    def _detections(self) -> list[list[float]]:
        """East and north of the latest burst's, without the faint ones."""
        echo, track = self._status.latest(t.ECHO), self._status.latest(t.TRACK)
        if not echo or self._aged(echo)["stale"]:
            return []
        rows = detection_rows(echo, track.body if track and track.epoch == echo.epoch else None, self._config)
        return [[row["east_m"], row["north_m"]] for row in rows if not row["faint"]]

    def _vehicle(self) -> Json | None:
        message: Message[Any] | None
        if message := self._status.latest(t.VEHICLE):
            state = message.body
        elif message := self._status.latest(t.TRACK):  # a fixed sensor has no topic of its own
            state = message.body.vehicle
        else:
            return None
        site = site_polygons(self._config.limits, state.origin)
        walls = walls_around(site, complex(*state.T_world_body[:2, 3]))
        nearest = nearest_wall(walls)
        return self._aged(message) | {
            "boundary": {"name": nearest.name, "clearance_m": nearest.clearance_m} if nearest else None,
            "position_m": state.T_world_body[:3, 3].tolist(),
            "heading_rad": heading_of(state.T_world_body),
            "speed_m_s": float(np.linalg.norm(state.velocity_world_m_s[:2])),
        }

    def _truth(self) -> Json | None:
        if not (message := self._status.latest(t.TRUTH)):
            return None
        return self._aged(message) | {
            "position_m": message.body.T_world_target[:2, 3].tolist(),
            "others": [
                {"id": mover.number, "position_m": mover.position_world_m[:2].tolist()}
                for mover in message.body.movers
            ],
        }

    def _picture(self) -> Json | None:
        message: Message[Any] | None
        picture = None
        if message := self._status.latest(t.RANGE_DOPPLER):
            picture = message.body
        elif message := self._status.latest(t.ECHO):
            picture = picture_of_frame(message.body, self._config.waveform)
        if not message or picture is None or not picture.power_db.size:
            return None
        levels_db = np.nan_to_num(picture.power_db).clip(0, 255).round().astype(np.uint8)
        return self._aged(message) | {
            "levels_db": base64.b64encode(levels_db.tobytes()).decode(),
            "shape": levels_db.shape,
            "ranges_m": picture.ranges_m[[0, -1]].tolist(),
            "range_rates_m_s": picture.range_rates_m_s[[0, -1]].tolist(),
        }


def _time_s(entry: Json) -> float:
    return float(entry["time_s"])


def _trail_point(frame: Json) -> Json:
    """What was stale is left out, so that it shows as a gap in the lines."""
    fresh = {
        name: frame[name] for name in ("vehicle", "track", "truth") if not (frame[name] or {}).get("stale", 1)
    }
    point = {name: np.round(part["position_m"][:2], 2).tolist() for name, part in fresh.items()}
    errors = {name: fresh["track"][name] for name in ("error_m", "bound_m") if "track" in fresh}
    others = {
        f"{name}_others": {each["id"]: np.round(each["position_m"], 2).tolist() for each in part["others"]}
        for name, part in fresh.items()
        if part.get("others")
    }
    return {"time_s": frame["time_s"], **point, **errors, **others}
