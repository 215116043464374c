"""Warns a crew that skipped `hil doctor` of what is unsafe in a real flight."""

from firmware_bridge.autopilot.link import AutopilotLink, News
from firmware_bridge.autopilot.parameters import ADVICE, parameter_value
from hil.config import Config

_ASK_EVERY_S = 1.0


class Briefing:
    def __init__(self, config: Config, link: AutopilotLink) -> None:
        self._link = link
        self._untold = _hazards_of(config)
        self._values: dict[str, float] = {}
        self._ask_s = 0.0

    def warnings(self, news: News, now_s: float) -> list[str]:
        """Each comes once, when a vehicle is there; a parameter's comes again if its value changes."""
        if self._link.condition is None:
            return []
        firmware, texts, self._untold = self._link.condition.firmware, self._untold, []
        for advice in ADVICE[firmware.name]:
            if packet := news.parameters.get(advice.name):
                value = parameter_value(packet, firmware)
                finding = advice.judge(value)
                if finding.verdict == "failed" and value != self._values.get(advice.name):
                    texts.append(f"{advice.name} is unsafe if the testbed dies: {finding.fix}")
                self._values[advice.name] = value
        if now_s >= self._ask_s:
            self._ask_s = now_s + _ASK_EVERY_S
            for advice in ADVICE[firmware.name]:
                if advice.name not in self._values:
                    self._link.ask_for_parameter(advice.name)
        return texts


def _hazards_of(config: Config) -> list[str]:
    hazards = [] if config.limits.fence_m else ["there is no fence: set limits.fence_m"]
    if config.radio.uri is None:
        hazards.append("the radio is emulated, so the vehicle will follow a target that is not there")
    elif not config.receiver.calibration_file:
        hazards.append(
            "the radio is not calibrated, so the stand-off is kept from a track that may be over 10 m off: "
            "run hil calibrate, and set receiver.calibration_file"
        )
    return hazards
