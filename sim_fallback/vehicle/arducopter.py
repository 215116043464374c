"""ArduCopter's personality."""

import cmath
import math
from dataclasses import replace
from types import MappingProxyType

from firmware_bridge.autopilot.firmware import ARDUCOPTER
from firmware_bridge.autopilot.wire import Packet, mavlink
from sim_fallback.vehicle.controller import IGNORE_YAW_RATE, FlightController
from sim_fallback.vehicle.dynamics import Demand, Response

_BODY_FRAMES = (mavlink.MAV_FRAME_BODY_NED, mavlink.MAV_FRAME_BODY_OFFSET_NED)
_FRAMES = (mavlink.MAV_FRAME_LOCAL_NED, mavlink.MAV_FRAME_LOCAL_OFFSET_NED, *_BODY_FRAMES)


class ArduCopter(FlightController):
    firmware = ARDUCOPTER
    response = Response(
        delay_s=0.04,
        lag_s=0.57,
        tilt_lag_s=0.08,
        feed_forward=1.0,
        acceleration_m_s2=2.3,
        yaw_gain=1.0,
        yaw_about_body=True,
        yaw_delay_s=0.1,
        yaw_lag_s=0.07,
        yaw_rate_rad_s=math.radians(60),
        drag_hz=0.43,
    )
    clock_rate = 1.0
    stock = MappingProxyType(
        {"GUID_TIMEOUT": 3.0, "GUID_OPTIONS": 0, "WPNAV_ACCEL": 250.0, "PSC_JERK_XY": 5.0, "ANGLE_MAX": 3000}
        | {"FS_THR_ENABLE": 1, "FS_OPTIONS": 16, "FS_EKF_ACTION": 1, "SERIAL2_OPTIONS": 0}
        | {"FENCE_ENABLE": 0, "FENCE_AUTOENABLE": 0, "FENCE_TYPE": 7, "FENCE_ACTION": 1, "FENCE_TOTAL": 0}
        | {"FENCE_RADIUS": 300.0, "FENCE_MARGIN": 2.0, "FENCE_ALT_MAX": 100.0}
        | {"BATT_MONITOR": 4, "BATT_FS_LOW_ACT": 0, "BATT_LOW_VOLT": 10.5, "BATT_LOW_MAH": 0.0}
        | {"BATT_FS_CRT_ACT": 0, "BATT_CRT_VOLT": 0.0, "BATT_CRT_MAH": 0.0}
    )
    tuned = MappingProxyType(
        {"GUID_TIMEOUT": 0.5, "FENCE_ENABLE": 1, "FENCE_RADIUS": 1000.0, "FENCE_ALT_MAX": 500.0}
        | {"BATT_FS_LOW_ACT": 2, "BATT_LOW_VOLT": 14.0}
    )
    older_names = MappingProxyType(
        {"WP_ACC": "WPNAV_ACCEL", "PSC_JERK_NE": "PSC_JERK_XY", "ATC_ANGLE_MAX": "ANGLE_MAX"}
    )
    pilot_mode = "LOITER"
    stick_modes = ("LOITER", "POSHOLD", "ALT_HOLD", "STABILIZE")
    other_modes = ("GUIDED", "BRAKE", "RTL", "LAND")

    def set_mode(self, mode: str, now_s: float) -> str:
        if mode != self.mode:
            self.guide = None
            # Only GUIDED is held to this limit, which it takes as the mode begins.
            limit_m_s2 = self.parameters.get("WP_ACC") or self.parameters.get("WPNAV_ACCEL", 0) / 100
            self.body.agility = limit_m_s2 / 2.5 if mode == "GUIDED" and limit_m_s2 > 0 else 1.0
        return super().set_mode(mode, now_s)

    def take_off(self, height_m: float, now_s: float) -> str:
        if not (
            self.armed and self.body.on_ground and self.mode in ("GUIDED", "LOITER", "POSHOLD", "ALT_HOLD")
        ):
            return "it must be armed, on the ground, and in GUIDED or LOITER"
        self._take_off_to_m, self.guide = height_m, None
        return ""

    def accept(self, setpoint: Packet, now_s: float) -> None:
        if self.mode != "GUIDED":
            return
        self._take_off_to_m = None  # any setpoint cancels a take-off
        if not setpoint.type_mask & IGNORE_YAW_RATE and math.isnan(setpoint.yaw_rate) and not self.critical:
            self.critical = True
            self.texts.append("Internal error: a setpoint held NaN")
        frame = setpoint.coordinate_frame
        relative = frame != mavlink.MAV_FRAME_LOCAL_NED
        self.guide = (
            self._read(setpoint, now_s, frame in _BODY_FRAMES, relative) if frame in _FRAMES else None
        )

    def _failsafe_due(self) -> tuple[str, str]:
        failures, p = self.failures, self.parameters
        if failures.failed("gps", 7.3):
            return "EKF", "LAND" if p["FS_EKF_ACTION"] else ""
        if failures.failed("battery"):
            return "battery", {0: "", 1: "LAND"}.get(int(p["BATT_FS_LOW_ACT"]), "RTL")
        if failures.failed("rc") and p["FS_THR_ENABLE"]:
            return "radio", "" if self.mode == "GUIDED" and int(p["FS_OPTIONS"]) & 4 else "RTL"
        return "", ""

    def _external_demand(self, now_s: float) -> Demand:
        guide = self.guide
        if guide is None or self.body.on_ground:
            return Demand()
        if guide.position_m is None and now_s - guide.time_s > self.parameters["GUID_TIMEOUT"]:
            return Demand()
        demand = self._follow(guide)
        if guide.free_yaw and abs(demand.velocity_m_s) > 0.5:  # it turns towards its travel
            demand = self._follow(replace(guide, yaw_rad=cmath.phase(demand.velocity_m_s)))
        # Its velocity target goes on changing at the last acceleration, until the timeout.
        gained_m_s = 0j if guide.position_m else demand.acceleration_m_s2 * max(now_s - guide.time_s, 0.0)
        return replace(demand, velocity_m_s=demand.velocity_m_s + gained_m_s)
