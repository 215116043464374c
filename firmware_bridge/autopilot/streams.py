"""Which messages the link wants how often, and whether they come."""

import math
from collections import Counter, deque

from firmware_bridge.autopilot.firmware import PX4, Firmware
from firmware_bridge.autopilot.wire import mavlink

POSE_STREAMS = (mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION, mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED)
_CHECK_S = 1.0
_WINDOW_S = 1.0  # over which the pose's rate is measured
_LEAST_POSES = 5  # that give a rate
_GAP_PERIODS = 4  # without a pose, after which its streams are asked for at once
_FULL_SHARE = 0.7  # of the wanted rate, from which a stream counts as whole


def wanted_rates_hz(firmware: Firmware, pose_rate_hz: float) -> dict[int, float]:
    """By MAVLink message id."""
    rates = {
        **dict.fromkeys(POSE_STREAMS, pose_rate_hz),
        mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 4.0,
        firmware.estimator_report: 4.0,
        mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: 4.0,
        mavlink.MAVLINK_MSG_ID_SYS_STATUS: 4.0,
        mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 2.0,
        mavlink.MAVLINK_MSG_ID_BATTERY_STATUS: 1.0,
        mavlink.MAVLINK_MSG_ID_SYSTEM_TIME: 1.0,
    }
    if firmware is PX4:  # a long message, wanted only for its reset counter
        rates[mavlink.MAVLINK_MSG_ID_ODOMETRY] = pose_rate_hz / 5
    return rates


class StreamMonitor:
    """Finds the streams that are too slow, as they are after a ground station has reset the rates."""

    def __init__(self, pose_rate_hz: float) -> None:
        self.pose_rate_hz = 0.0  # as measured, by the poses' own stamps
        self._wanted_hz = pose_rate_hz
        self._stamps_s: deque[float] = deque()
        self._pose_came_s = -math.inf
        self._checked: tuple[float, Counter[int]] | None = None
        self._interrupted = False

    def add_pose(self, stamp_s: float, now_s: float) -> None:
        stamps_s, self._pose_came_s = self._stamps_s, now_s
        if stamps_s and stamp_s <= stamps_s[-1]:  # a reboot
            stamps_s.clear()
        stamps_s.append(stamp_s)
        while len(stamps_s) > _LEAST_POSES and stamps_s[1] <= stamp_s - _WINDOW_S:
            stamps_s.popleft()
        enough = len(stamps_s) >= _LEAST_POSES
        self.pose_rate_hz = (len(stamps_s) - 1) / (stamp_s - stamps_s[0]) if enough else 0.0

    def poses_just_stopped(self, heard_s: float) -> bool:
        """True once, when a whole stream of poses breaks off while other messages still come."""
        was_whole = self.pose_rate_hz >= _FULL_SHARE * self._wanted_hz
        before = self._interrupted
        self._interrupted = was_whole and heard_s > self._pose_came_s + _GAP_PERIODS / self._wanted_hz
        return self._interrupted and not before

    def to_request(self, firmware: Firmware, received: Counter[int], now_s: float) -> dict[int, float]:
        """All streams at first; from then on, once a second, any that is slow."""
        since_s, before = self._checked or (-math.inf, received)
        if now_s < since_s + _CHECK_S:
            return {}
        self._checked = (now_s, received.copy())
        return {
            message_id: rate_hz
            for message_id, rate_hz in wanted_rates_hz(firmware, self._wanted_hz).items()
            if received[message_id] - before[message_id] < _FULL_SHARE * rate_hz * (now_s - since_s) - 0.6
        }
