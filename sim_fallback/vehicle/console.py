"""The words with which a person flies the emulated autopilot, and gives it faults."""

import math
from collections.abc import Callable

from sim_fallback.vehicle.dynamics import Demand
from sim_fallback.vehicle.emulator import EmulatedAutopilot
from sim_fallback.vehicle.failures import PARTS

HELP = """\
arm, disarm       the motors
takeoff [METRES]  climb, by default to the height in the config
handover          switch to GUIDED or OFFBOARD
takeover          switch to LOITER or POSCTL
mode NAME         any other mode, such as RTL
land              land here
jump METRES       make the position estimate jump to the east
gps               lose the GPS fix, or get it back
fail PART         gps, thrust, rc, battery, compass, barometer, gyro or accelerometer
mend PART         make it work again
param NAME VALUE  set a parameter
status, help, quit"""


class Console:
    def __init__(self, autopilot: EmulatedAutopilot, take_off_m: float) -> None:
        self._autopilot, self._controller, self._take_off_m = autopilot, autopilot.controller, take_off_m

    def obey(self, line: str, now_s: float) -> str:
        """Returns what to tell the person, if anything."""
        controller = self._controller
        word, _, rest = " ".join(line.lower().split()).partition(" ")
        word = word.replace("-", "").replace("_", "")
        plain: dict[str, Callable[[], str]] = {
            "": lambda: "",
            "arm": lambda: _refused(controller.arm(True)),
            "disarm": lambda: _refused(controller.arm(False)),
            "handover": lambda: self._switch(controller.firmware.external_mode, now_s),
            "takeover": lambda: self._switch(controller.pilot_mode, now_s),
            "land": lambda: self._switch("LAND", now_s),
            "gps": self._toggle_gps,
            "status": self.status,
            "help": lambda: HELP,
        }
        if word in plain and not rest:
            return plain[word]()
        if word == "mode" and rest:
            return self._switch(rest.upper(), now_s)
        if word in ("fail", "mend") and rest in PARTS:
            (controller.failures.fail if word == "fail" else controller.failures.mend)(rest)
            return ""
        name, _, value = rest.removeprefix("set ").partition(" ")
        if word == "param" and abs(_number(value)) < 1e9:
            return _refused(controller.set_parameter(name.upper(), _number(value)))
        metres = _number(rest) if rest else self._take_off_m
        if word == "takeoff" and 0 < metres <= 1e4:
            return _refused(controller.take_off(metres, now_s) if controller.armed else "it is not armed")
        if word == "jump" and rest and abs(metres) <= 1e4:
            self._autopilot.navigation.reset((0.0, metres, 0.0))
            return ""
        return f'"{line.strip()}" is not understood: `help` lists the commands'

    def phase(self) -> str:
        controller = self._controller
        failsafe = ", failsafe" if controller.critical or controller.failsafe else ""
        where = ("on the ground", "in the air", "taking off", "landing")[controller.landed_state - 1]
        return f"{controller.mode}{failsafe}, {'armed' if controller.armed else 'disarmed'}, {where}"

    def status(self) -> str:
        body = self._autopilot.body
        place = f"east {body.position_m.imag:.1f} m, north {body.position_m.real:.1f} m"
        speed_m_s = abs(body.velocity_m_s)
        return f"{self.phase()}: {place}, up {abs(body.down_m):.1f} m, {speed_m_s:.1f} m/s"

    def _switch(self, mode: str, now_s: float) -> str:
        self._controller.move_sticks(Demand())  # there is a transmitter, with its sticks centred
        return _refused(self._controller.set_mode(mode, now_s))

    def _toggle_gps(self) -> str:
        failures = self._controller.failures
        (failures.mend if failures.failed("gps") else failures.fail)("gps")
        return f"the GPS fix is {'lost' if failures.failed('gps') else 'back'}"


def _refused(reason: str) -> str:
    return reason and f"refused: {reason}"


def _number(text: str) -> float:
    try:
        return float(text.removesuffix("m"))
    except ValueError:
        return math.nan
