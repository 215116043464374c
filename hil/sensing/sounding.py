"""What the radio sends and how long it listens, for any front end."""

from firmware_bridge.arrays import Complex
from firmware_bridge.front_ends import FRONT_ENDS, FrontEndName
from hil.sensing.array import AntennaArray
from hil.sensing.burst.comb import Comb
from hil.sensing.echo import Echo
from hil.sensing.ofdm import SensingFrame
from hil.sensing.settings import WaveformSettings

__all__ = ["Sounding"]


class Sounding:
    """The `ideal` front end sends a new frame each epoch. The others repeat one short buffer.

    `capture_samples` is the length of a capture, on each receiver.
    """

    def __init__(
        self, waveform: WaveformSettings, antennas: AntennaArray, front_end_name: FrontEndName, seed: int
    ) -> None:
        self._transmitters, self._seed = len(antennas.tx_positions_m), seed
        self.changes_each_epoch = not FRONT_ENDS[front_end_name].long_bursts
        self._signal = (
            SensingFrame(waveform) if self.changes_each_epoch else Comb(waveform, self._transmitters)
        )
        self.capture_samples: int = (
            self._signal.capture_samples if isinstance(self._signal, Comb) else waveform.frame_samples
        )

    def transmit_samples(self, epoch: int) -> Complex:
        """The samples, (tx, n), for the radio to repeat in this epoch."""
        if isinstance(self._signal, Comb):
            return self._signal.buffer
        return self._signal.modulate(self._signal.draw_symbols(self._transmitters, self._seed, epoch))

    def frame_echo(self, samples: Complex, epoch: int) -> Echo:
        """The echo in the `ideal` front end's capture, (rx, capture_samples), of this epoch."""
        assert isinstance(self._signal, SensingFrame), "a long burst goes through BurstReceiver"
        return self._signal.demodulate(
            samples, self._signal.draw_symbols(self._transmitters, self._seed, epoch)
        )
