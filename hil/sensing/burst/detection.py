"""From a snapshot to a point: its range and direction, how well they are known, and its compact echo."""

from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light

from firmware_bridge.arrays import Complex, Real
from hil.sensing.burst.gate import RangeGate
from hil.sensing.echo import Echo
from hil.sensing.point import compact_rows

_ITERATIONS = 4
_MAX_DIRECTION_STEP = 0.1
_PEAK_SIGMAS = 3


@dataclass(frozen=True)
class Detection:
    """One point in a burst, as seen from the array's centre."""

    sighting: Real  # range in m, u, v, range rate in m/s
    information: Real  # (4, 4), on the sighting; zero along a direction in which the array has no width
    snr: float  # over all that is left of noise, clutter and interference
    amplitudes: Complex  # (tx, rx), on each channel
    # As in `Echo`.
    clear_snr: float | None = None
    ground_snr_m2: float | None = None
    ground_spread_m_s: float | None = None
    tag_hz: float | None = None
    channel_offsets_m: Real | None = None  # (tx, rx): each one's own range less the sighting's, if measured


class PointFitter:
    """Finds a line's direction on a grid, and then refines range and direction together."""

    def __init__(self, gate: RangeGate, gain_tolerance_db: float = 0.0) -> None:
        self._gate = gate
        self._usual_misfit = (10 ** (gain_tolerance_db / 20) - 1) ** 2
        axes = [_search_axis(slopes) for slopes in gate.phase_slopes.reshape(-1, 2).T]
        self._wide = np.array([len(axis) > 1 for axis in axes])
        self._cell = float(np.prod([axis[1] - axis[0] for axis in axes if len(axis) > 1]))
        self.directions = _visible(axes)
        # Every other one is enough to find a peak.
        self.coarse_directions = _visible([axis[len(axis) // 2 % 2 :: 2] for axis in axes])
        self._steering = gate.steering(self.directions).reshape(len(self.directions), -1).T

    def angle_map(self, snapshot: Complex, echoes: Complex) -> Real:
        """The SNR of a point in each of `directions`, given the `channel_echoes` of its range."""
        matched = (snapshot.conj() @ echoes) @ self._steering
        norms = np.vecdot(self._steering.T, (echoes.conj().T @ echoes @ self._steering).T).real
        return np.asarray(np.abs(matched) ** 2 / np.maximum(norms, 1e-9 * norms.max()))

    def fit(
        self, snapshot: Complex, whitener: Complex, range_m: float, doppler_hz: float, sharpness: float
    ) -> Detection:
        """The likeliest point near `range_m`, in a `snapshot` that `whitener` has left with unit noise.

        `sharpness` is that of `SlowTime`, at `doppler_hz`.
        """
        gate = self._gate
        echoes = gate.channel_echoes(whitener, np.array([range_m]))[0].T
        angle_map = self.angle_map(snapshot, echoes)
        place = np.array([range_m, *self.directions[np.argmax(angle_map)]])
        for _ in range(_ITERATIONS):
            columns = whitener @ gate.point(place[0], place[1:])
            gram, correlation = columns.conj().T @ columns, columns.conj().T @ snapshot
            step, information = newton_step(gram, correlation)
            place = limited(place, step, gate)

        # What a point cannot explain, beyond noise, is an error of calibration or a second echo.
        amplitudes = np.linalg.lstsq(echoes, snapshot, rcond=1e-6)[0]
        snr = float(abs(correlation[0]) ** 2 / gram[0, 0].real)
        misfit = float(np.linalg.norm(echoes @ amplitudes)) ** 2 - snr * (1 + self._usual_misfit)
        # The complex degrees of freedom that the amplitude and the direction leave.
        spare = len(amplitudes) - 1 - self._wide.sum() / 2
        doubt = max(1.0, misfit / (spare + 2 * np.sqrt(spare))) if spare > 0 else 1.0

        whole = np.zeros((4, 4))
        whole[:3, :3] = self._widened(information / doubt, place[1:], (angle_map - snr) / doubt)
        whole[3, 3] = snr * sharpness * (2 / gate.wavelength_m) ** 2
        sighting = np.array([*place, -doppler_hz * gate.wavelength_m / 2])
        return Detection(sighting, whole, snr, amplitudes.reshape(gate.channels))

    def _widened(self, information: Real, direction: Real, log_likelihoods: Real) -> Real:
        """Less `information`, if directions far from the peak are nearly as likely, as beside a null."""
        axes = np.ix_(*[1 + np.flatnonzero(self._wide)] * 2)
        covariance = np.linalg.pinv(information)[axes]
        away = (self.directions - direction)[:, self._wide]
        far = np.vecdot(away, away @ np.linalg.pinv(covariance)) > _PEAK_SIGMAS**2
        masses = self._cell * far * np.exp(np.minimum(log_likelihoods, 0))
        peak_mass = np.sqrt(abs(np.linalg.det(2 * np.pi * covariance)))
        extra = np.zeros((3, 3))
        extra[axes] = (away.T * masses) @ away / max(peak_mass + masses.sum(), 1e-300)
        widened = np.linalg.solve(np.eye(3) + information @ extra, information)
        return np.asarray((widened + widened.T) / 2)


def _visible(axes: list[Real]) -> Real:
    directions = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return np.asarray(directions[np.hypot(*directions.T) < 0.99])


def _search_axis(phase_slopes: Real) -> Real:
    """Direction cosines across the main lobe and out to the first grating lobe; only 0 with no width."""
    gaps = np.diff(np.unique(phase_slopes.round(9)))
    if not len(gaps):
        return np.zeros(1)
    reach = min(1.0, np.pi / gaps.min())
    return np.linspace(-reach, reach, 15 + 2 * int(reach * gaps.sum()))


def newton_step(gram: Complex, correlation: Complex) -> tuple[Real, Real]:
    """The step towards the likeliest parameters of an echo of unknown amplitude, and their information.

    The products are those of the echo and its derivatives, with each other and with the data.
    """
    return joint_step(gram, correlation, 1)[1:]


def joint_step(gram: Complex, correlation: Complex, count: int) -> tuple[Complex, Real, Real]:
    """The amplitudes of `count` echoes, and `newton_step` for all of them together.

    The products have the echoes first, and then the derivatives of each in turn.
    """
    own = gram[:count, :count]
    inverse = 1 / own if count == 1 else np.linalg.pinv(own, hermitian=True)
    amplitudes, shared = inverse @ correlation[:count], gram[count:, :count] @ inverse
    scales = np.repeat(amplitudes, len(shared) // count)
    information = (
        2 * (np.outer(scales.conj(), scales) * (gram[count:, count:] - shared @ gram[:count, count:])).real
    )
    score = 2 * (scales.conj() * (correlation[count:] - shared @ correlation[:count])).real
    return amplitudes, np.linalg.lstsq(information, score, rcond=1e-12)[0], _never_negative(information)


def _never_negative(information: Real) -> Real:
    """Deep in a notch the products nearly cancel, and rounding can leave less than no information."""
    information = (information + information.T) / 2
    values, vectors = np.linalg.eigh(information)
    return information if values[0] >= 0 else np.asarray((vectors * np.maximum(values, 0.0)) @ vectors.T)


def marginal(information: Real, own: slice) -> Real:
    """The information on some of the parameters, while the others are unknown."""
    rest = np.delete(np.arange(len(information)), own)
    if not len(rest):
        return information
    shared = information[own, rest]
    lost = shared @ np.linalg.pinv(information[np.ix_(rest, rest)], rcond=1e-12, hermitian=True) @ shared.T
    return np.asarray(information[own, own] - lost)


def limited(sighting: Real, step: Real, gate: RangeGate, *rate_step_m_s: float) -> Real:
    """`sighting` after as much of `step` as stays on the same lobe, and in front of the array."""
    limits = np.array([gate.resolution_m / 8, _MAX_DIRECTION_STEP, _MAX_DIRECTION_STEP, *rate_step_m_s])
    moved = sighting + step / max(1, np.max(np.abs(step) / limits))
    moved[1:3] /= max(1, np.hypot(*moved[1:3]) / 0.999)
    return np.asarray(moved)


def compact_echo(detection: Detection, gate: RangeGate, burst_s: float) -> Echo:
    """The detection on the rows of `compact_rows`, with its own amplitude and range on each channel."""
    per_hz = 4 * np.pi / speed_of_light
    symbols, frequencies_hz, times_s = compact_rows(
        gate.channels[0], gate.rms_wavenumber_rad_m / per_hz, burst_s
    )
    range_m, _, _, range_rate_m_s = detection.sighting
    phases = per_hz * frequencies_hz * range_m + 4 * np.pi * times_s * range_rate_m_s / gate.wavelength_m
    amplitudes = detection.amplitudes / gate.errors(detection.sighting[1:3])  # an echo's elements are ideal
    samples = np.repeat(amplitudes, 4, axis=0) * np.exp(-1j * phases)[:, None]
    if detection.channel_offsets_m is not None:
        offsets_m = np.repeat(detection.channel_offsets_m, 4, axis=0)
        samples *= np.exp(-1j * per_hz * frequencies_hz[:, None] * offsets_m)
    return Echo(
        samples,
        symbols=symbols,
        frequencies_hz=frequencies_hz,
        times_s=times_s,
        noise_power=float(np.vdot(samples, samples).real / detection.snr),
        detected_at=detection.sighting,
        information=detection.information,
        clear_snr=detection.clear_snr,
        ground_snr_m2=detection.ground_snr_m2,
        ground_spread_m_s=detection.ground_spread_m_s,
        tag_hz=detection.tag_hz,
    )
