"""When a vehicle is too low for its radar: before take-off, on the way up, and after landing."""

from firmware_bridge.motion import VehicleState
from hil.config import Config
from hil.pipeline.hardware import antennas_of
from hil.sensing.burst.ground import LOOKS_DOWN

_CLIMBING_M_S = 0.75  # more than a vehicle does that holds its height


class TakeOff:
    """It applies to a real array that looks down from a vehicle.

    From low down, that hears a target edge-on, where antennas half a wavelength apart cannot tell one side
    from the other. A track that starts on the wrong side can outlast the climb.
    """

    def __init__(self, config: Config) -> None:
        self._applies = config.radio.long_bursts and not config.vehicle.fixed
        self._boresight = antennas_of(config).T_body_array[:3, 2]
        # A target below the take-off point is seen from that much higher.
        self._lowest_m = config.safety.min_height_m + min(config.tracker.guess_position_m[2], 0.0)

    def too_low(self, vehicle: VehicleState) -> bool:
        """There, the ground's echo also adds to the leakage."""
        return self._looks_down(vehicle) and bool(vehicle.T_world_body[2, 3] < self._lowest_m)

    def ignores_echoes(self, vehicle: VehicleState, tracked: bool) -> bool:
        """A track goes on in a climb, but a new one waits for the better view from the top."""
        climbing = bool(vehicle.velocity_world_m_s[2] > _CLIMBING_M_S)
        return self.too_low(vehicle) or (climbing and not tracked and self._looks_down(vehicle))

    def _looks_down(self, vehicle: VehicleState) -> bool:
        return self._applies and bool(-vehicle.T_world_body[2, :3] @ self._boresight > LOOKS_DOWN)
