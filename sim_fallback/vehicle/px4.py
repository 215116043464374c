"""PX4's personality."""

import math
from dataclasses import replace
from types import MappingProxyType

from firmware_bridge.autopilot.firmware import PX4
from firmware_bridge.autopilot.wire import Packet, mavlink
from sim_fallback.vehicle.controller import TICK_MS, FlightController
from sim_fallback.vehicle.dynamics import Demand, Response

# PX4's manual asks for 2 Hz for a second, but MAVSDK starts OFFBOARD right after its first setpoint.
_STREAM_GAP_S = 0.5
_HEIGHT_DRIFT_M_S = 3.1 / 40  # with a vertical velocity of zero
_HOLD_SHARE = 1.1  # of MPC_ACC_HOR, with which Hold brakes
_UNPILOTED_SINK_M_S = 0.7
_UNPILOTED_KEEP = 0.82  # of its velocity, as the demand: it coasts against drag
_OFFBOARD_LOSS_MODES = {0: "POSCTL", 1: "ALTCTL", 2: "STABILIZED", 3: "RTL", 4: "LAND", 5: "HOLD"}


class Px4(FlightController):
    firmware = PX4
    response = Response(
        delay_s=0.0,
        lag_s=0.67,
        tilt_lag_s=0.06,
        feed_forward=0.6,
        acceleration_m_s2=6.1,
        yaw_gain=0.975,
        yaw_about_body=False,
        yaw_delay_s=0.15,
        yaw_lag_s=0.3,
        yaw_rate_rad_s=math.radians(200),
        drag_hz=0.25,
    )
    clock_rate = 0.995
    stock = MappingProxyType(
        {"COM_OF_LOSS_T": 1.0, "COM_OBL_RC_ACT": 0, "COM_LOW_BAT_ACT": 0, "MIS_TAKEOFF_ALT": 2.5}
        | {"COM_RC_OVERRIDE": 1, "COM_RCL_EXCEPT": 0, "COM_RC_IN_MODE": 3, "NAV_RCL_ACT": 2}
        | {"GF_ACTION": 2, "GF_MAX_HOR_DIST": 0.0, "GF_MAX_VER_DIST": 0.0}
        | {"MPC_ACC_HOR": 3.0, "MPC_JERK_AUTO": 4.0, "MPC_TILTMAX_AIR": 45.0, "MPC_XY_VEL_MAX": 12.0}
    )
    tuned = MappingProxyType(
        {"COM_OF_LOSS_T": 0.5, "COM_OBL_RC_ACT": 5, "COM_LOW_BAT_ACT": 3}
        | {"COM_RC_OVERRIDE": 3, "GF_MAX_HOR_DIST": 1000.0}
    )
    older_names = MappingProxyType({"MAN_OVERRIDE_SPD": "COM_RC_OVERRIDE"})
    pilot_mode = "POSCTL"
    stick_modes = ("POSCTL", "ALTCTL", "STABILIZED", "MANUAL")
    other_modes = ("OFFBOARD", "HOLD", "TAKEOFF", "RTL", "LAND")

    def set_mode(self, mode: str, now_s: float) -> str:
        if mode == "OFFBOARD" and (self.guide is None or now_s - self.guide.time_s > _STREAM_GAP_S):
            return "no offboard signal"
        if refusal := super().set_mode(mode, now_s):
            return refusal
        self.critical = False  # a mode that the user chose ends the failsafe
        if mode == "TAKEOFF" and self._take_off_to_m is None:
            self._take_off_to_m = self.parameters["MIS_TAKEOFF_ALT"]
        return ""

    def arm(self, armed: bool) -> str:
        height_m = self._take_off_to_m
        refusal = super().arm(armed)
        self._take_off_to_m = height_m if armed else None  # TAKEOFF may be chosen before arming
        return refusal

    def take_off(self, height_m: float, now_s: float) -> str:
        self.set_mode("TAKEOFF", now_s)
        if math.isfinite(height_m):
            self._take_off_to_m = height_m
        return ""

    def move_sticks(self, sticks: Demand) -> None:
        super().move_sticks(sticks)
        bit = 2 if self.mode == "OFFBOARD" else 1
        overrides = (
            int(self.parameters.get("COM_RC_OVERRIDE", 0)) & bit
            or self.parameters.get("MAN_OVERRIDE_SPD", -1) >= 0
        )
        if sticks != Demand() and self.mode not in self.stick_modes and overrides:
            self.mode, self.critical, self._take_off_to_m = "POSCTL", False, None
            self.texts.append("Pilot took over using sticks")

    def accept(self, setpoint: Packet, now_s: float) -> None:
        frame = setpoint.coordinate_frame
        known = frame in (mavlink.MAV_FRAME_LOCAL_NED, mavlink.MAV_FRAME_BODY_NED)
        guide = (
            self._read(setpoint, now_s, frame == mavlink.MAV_FRAME_BODY_NED, relative=False)
            if known
            else None
        )
        if guide is None:
            return  # it does not count as a signal, so the failsafe follows
        self.guide = guide
        if self.critical:  # OFFBOARD is still the mode that the user chose
            self.mode, self.critical = "OFFBOARD", False

    def _failsafe_due(self) -> tuple[str, str]:
        failures, p = self.failures, self.parameters
        if failures.failed("gps", 4.7):
            return "position", "LAND"
        excepted = p["COM_RC_IN_MODE"] == 4 or (self.mode == "OFFBOARD" and int(p["COM_RCL_EXCEPT"]) & 4)
        if failures.failed("rc") and self.sticks is not None and not excepted:
            return "manual control", {1: "HOLD", 3: "LAND"}.get(int(p["NAV_RCL_ACT"]), "RTL")
        return "", ""  # a low battery is only a warning until it is critical

    def _external_demand(self, now_s: float) -> Demand:
        if self.guide is None or now_s - self.guide.time_s > self.parameters["COM_OF_LOSS_T"]:
            self.mode = _OFFBOARD_LOSS_MODES.get(int(self.parameters["COM_OBL_RC_ACT"]), "LAND")
            self.critical = True
            self.texts.append("Failsafe activated: no offboard signal")
            return self.demand
        demand = self._follow(self.guide)
        return (
            demand if self.guide.position_m else replace(demand, down_m_s=demand.down_m_s + _HEIGHT_DRIFT_M_S)
        )

    def _stick_demand(self) -> Demand:
        if self.critical and self.sticks is None:
            return Demand(_UNPILOTED_KEEP * self.body.velocity_m_s, _UNPILOTED_SINK_M_S)
        return super()._stick_demand()

    def _hold_demand(self) -> Demand:
        velocity_m_s = self.demand.velocity_m_s
        step_m_s = _HOLD_SHARE * self.parameters["MPC_ACC_HOR"] * TICK_MS / 1e3
        return Demand(velocity_m_s * max(1 - step_m_s / (abs(velocity_m_s) + 1e-9), 0.0))

    def _end_take_off(self) -> None:
        self.mode, self._take_off_to_m = "HOLD", None
