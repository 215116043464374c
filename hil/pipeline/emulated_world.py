"""Builds the channel emulator from a config, and keeps it with the vehicle."""

import math
from dataclasses import replace

import numpy as np

from firmware_bridge.motion import MotionHistory, VehicleState, extrapolate
from firmware_bridge.radio.settings import RadioSettings
from hil.config.schema import Config
from hil.geometry import frames
from hil.pipeline.hardware import antennas_of, start_pose_of, tuning_of
from hil.pipeline.messages import TrueMover, Truth
from hil.sensing.ofdm import TRANSMIT_RMS
from sim_fallback.channel.antennas import Antennas
from sim_fallback.channel.bodies import mean_rcs_m2
from sim_fallback.channel.elements import ElementErrors
from sim_fallback.channel.levels import Reference
from sim_fallback.channel.radio import LONGEST_WINDOW_S, EmulatedRadio
from sim_fallback.channel.scene import Scene
from sim_fallback.channel.settings import ChannelSettings
from sim_fallback.settings import TargetSettings
from sim_fallback.vehicle.settings import VehicleSettings

__all__ = ["EmulatedWorld"]

# When poses stop coming, the vehicle flies on for this long and then stands.
_COAST_S = 1.0


class EmulatedWorld:
    """The emulated radio of a config, as `radio`, and the truth behind its echoes."""

    def __init__(self, config: Config) -> None:
        """Raises `InputError` if a file that the config names cannot be used."""
        T_world_body = start_pose_of(config)
        self._stand = VehicleState(0.0, T_world_body, np.zeros(3), np.zeros(3))
        self._fixed = config.vehicle.fixed
        self._history = MotionHistory(reach_s=_COAST_S)

        antennas = _antennas(config)
        user_m, array_m = config.communication.user_position_m, (T_world_body @ antennas.T_body_array)[:3, 3]
        self._scene = Scene(config.channel, config.target, antennas, config.run.seed, user_m)
        reference = Reference(
            tuning_of(config),
            TRANSMIT_RMS,
            float(np.linalg.norm(np.array(config.target.position_m) - array_m)),
            mean_rcs_m2(config.target),
            math.dist(user_m, array_m) if user_m else None,
        )
        self.radio = EmulatedRadio(
            config.channel, config.radio.front_end, self._scene, reference, self._vehicle_at, config.run.seed
        )

    def follow(self, state: VehicleState) -> None:
        """Takes a pose of the vehicle that carries the antennas. A fixed sensor stays where it is."""
        parts = state.time_s, state.T_world_body, state.velocity_world_m_s, state.rate_body_rad_s
        if not self._fixed and all(np.isfinite(part).all() for part in parts):
            self._history.add(state)

    def truth(self, time_s: float) -> Truth:
        """The world as the capture around `time_s` had it, whatever poses have come since."""
        used = [
            s for s in reversed(self.radio.vehicle_states) if abs(s.time_s - time_s) <= LONGEST_WINDOW_S / 2
        ]
        if used:
            vehicle = extrapolate(min(used, key=lambda state: abs(state.time_s - time_s)), time_s)
        else:
            vehicle = self._vehicle_at(time_s)
        target = self._scene.target.state(time_s)
        states = (mover.state(time_s) for mover in self._scene.movers)
        return Truth(
            vehicle.T_world_body,
            target.T_world_target,
            target.velocity_world_m_s,
            tuple(
                TrueMover(number, state.T_world_target[:3, 3], state.velocity_world_m_s)
                for number, state in enumerate(states, 1)
            ),
            self._scene.target_settings.present,
        )

    def _vehicle_at(self, time_s: float) -> VehicleState:
        if state := self._history.at(time_s):
            return state
        latest = self._history.latest
        if latest is None or time_s < latest.time_s:
            return replace(self._stand, time_s=time_s)
        T_world_body = extrapolate(latest, latest.time_s + _COAST_S).T_world_body
        return replace(self._stand, time_s=time_s, T_world_body=T_world_body)


def ground_radio(config: Config, aircraft: EmulatedRadio) -> EmulatedRadio:
    """The ground user's Pluto: another unit, alone in a scene of its own."""
    channel = ChannelSettings(seed=(config.channel.seed + 1) % 2**32).model_copy(
        update={
            "noise_figure_db": aircraft.user_noise_figure_db,
            "hardware": config.channel.hardware,
            "interference": config.channel.interference,
        }
    )
    place_m = config.communication.user_position_m or config.target.position_m
    alone = Config(
        run=config.run.model_copy(update={"seed": (config.run.seed + 1) % 2**32}),
        waveform=config.waveform,
        radio=RadioSettings(front_end="pluto-1x1"),
        channel=channel,
        target=TargetSettings(present=False),
        vehicle=VehicleSettings(fixed=True).model_copy(update={"position_m": place_m}),
    )
    return EmulatedWorld(alone).radio


def _antennas(config: Config) -> Antennas:
    array, channel = antennas_of(config), config.channel
    gain_dbi = channel.boresight_gain_dbi(config.radio.front_end)
    flaws, T_body_array = channel.antennas, array.T_body_array.copy()
    T_body_array[:3, :3] = frames.from_roll_pitch_yaw(*flaws.mount_error_rad) @ T_body_array[:3, :3]
    positions_m, errors = (array.tx_positions_m, array.rx_positions_m), None
    if flaws.coupling_db > -300 or flaws.phase_ripple_rad:
        rng = np.random.default_rng([channel.seed, *b"elements"])
        tx, rx = (ElementErrors(group_m, flaws, array.wavelength_m, rng) for group_m in positions_m)
        errors = tx, rx
    return Antennas(*positions_m, T_body_array, gain_dbi, channel.back_lobe_db, errors)
