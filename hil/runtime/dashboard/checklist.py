"""The dashboard's checklist: the supervisor's own, and what the radar and the log add to it."""

from collections.abc import Iterator

from firmware_bridge.finding import Finding
from hil.config import Config
from hil.pipeline import topics as t
from hil.pipeline.messages import Event
from hil.runtime.status import RunStatus

_SILENT_S = 1.5  # beyond two epochs
# The check under which each kind of warning stays, until an event of the second table ends it.
_WARNS = {
    **dict.fromkeys(("uncalibrated", "leakage_changed", "radio_changed"), "Calibration"),
    **dict.fromkeys(("log_failed", "log_without_iq"), "Log"),
}
_ENDS = {"log_resumed": "Log"}


class Checklist:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._warnings: dict[str, str] = {}

    def observe(self, event: Event) -> None:
        # An emulated radio that calibrates itself tells of that too, and needs nothing done.
        self_calibrated = self._config.receiver.calibrate_emulator and not self._config.radio.real
        if event.kind in _WARNS and not (event.kind == "uncalibrated" and self_calibrated):
            self._warnings[_WARNS[event.kind]] = event.text
        self._warnings.pop(_ENDS.get(event.kind, ""), None)

    def findings(self, status: RunStatus) -> list[Finding]:
        """Empty unless a hand-over is still to come."""
        safety = status.latest(t.SAFETY)
        if not (safety and safety.body.checklist) or status.stopping:
            return []
        warnings = (Finding(check, "warning", text) for check, text in self._warnings.items())
        return [*safety.body.checklist, *self._of_radar(status), *warnings]

    def _of_radar(self, status: RunStatus) -> Iterator[Finding]:
        """Neither keeps the pilot from handing over, but without them the vehicle only hovers."""
        message = status.latest(t.TRACK)
        if not message or status.now_s - message.time_s > _SILENT_S + 2 * self._config.run.epoch_s:
            yield Finding("Radio", "warning", "no burst has come with a position", "look at the events below")
            return
        track = message.body
        if track.blind:
            yield Finding("Radio", "warning", "the bursts are faulty", "look at the events below")
        else:
            yield Finding("Radio", "ok", "bursts are coming")
        if track.trusted:
            yield Finding("Track", "ok", "confirmed")
        elif track.identity.doubt:
            yield Finding("Track", "warning", f"in doubt: {track.identity.doubt}", "start the run again")
        else:
            fix = "" if status.no_track_cause else "hover near the first guess, with the target in view"
            yield Finding("Track", "warning", status.no_track_cause or "none yet", fix)
