"""One AD936x transceiver, as its kernel driver shows it: the boot state, the limits, the silent refusals."""

import math
from dataclasses import dataclass, replace
from functools import partial

from sim_fallback.channel.hardware import Filter
from sim_fallback.channel.iiod.fir import read_filters
from sim_fallback.channel.iiod.tree import (
    Attribute,
    Attributes,
    Channel,
    Device,
    Registers,
    constant,
    decimal,
    one_of,
    refusal,
    stored,
    whole,
)

TX_GAIN_MIN_DB = -89.75
# The gain table that the driver picks, up to each frequency.
_RX_GAINS_DB = ((1.3e9, (-1, 73)), (4e9, (-3, 71)), (math.inf, (-10, 62)))
_UNUSED_PORT = 0.01  # of a signal gets to a port with nothing on it (assumed)
_RX_PORTS = "A_BALANCED B_BALANCED C_BALANCED A_N A_P B_N B_P C_N C_P TX_MONITOR1 TX_MONITOR2 TX_MONITOR1_2"
_MIN_RATE_HZ = 25_000_000 // 12  # the slowest converter clock over the fixed filters' decimation
_GAIN_MODES = "manual fast_attack slow_attack hybrid"
_STATES = "sleep wait alert fdd pinctrl pinctrl_fdd_indep"


@dataclass
class Oscillator:
    frequency_hz: int
    powerdown: int = 0
    external: int = 0

    @property
    def running(self) -> bool:
        return not (self.powerdown or self.external)


@dataclass
class Path:
    """A receiver and the transmitter of the same number."""

    gain_mode: str = "slow_attack"
    rx_gain_db: float = 71.0
    tx_gain_db: float = -10.0


class Chip:
    def __init__(self, model: str, channels: int, lvds: bool = False) -> None:
        """Two channels share a CMOS data port, as a Pluto's is. One with `lvds` carries both at full rate."""
        self.model = model
        self.rx_port, self.tx_port = "A_BALANCED", "A"
        self.quadrature_tracking_en = self.rf_dc_offset_tracking_en = self.bb_dc_offset_tracking_en = 1
        self.calib_mode, self.trx_rate_governor, self.xo_correction = "auto", "nominal", 40_000_000
        self.bist_tone = self.bist_prbs = 0  # 2 puts a test signal in place of the received samples
        self.paths = [Path() for _ in range(channels)]
        self.rx_lo, self.tx_lo = Oscillator(2_400_000_000), Oscillator(2_450_000_000)
        self.sample_rate_hz = 30_720_000
        self.rx_bandwidth_hz = self.tx_bandwidth_hz = 18_000_000
        self.state = "fdd"
        self.loopback = 0
        self.sync_steps = 0  # how far the multi-chip synchronisation has come since the clocks last changed
        self._fir_on = False
        self._firs: tuple[Filter, Filter] | None = None
        self._port_rate_hz = 61_440_000 // (1 if lvds else channels)

    @property
    def transmitter_powered(self) -> bool:
        return self.state == "fdd" and self.tx_lo.running

    @property
    def rx_gains_db(self) -> tuple[int, int]:
        return next(gains for top_hz, gains in _RX_GAINS_DB if self.rx_lo.frequency_hz <= top_hz)

    @property
    def filters(self) -> tuple[Filter, Filter]:
        """The transmitters' and the receivers', with the loss to a port that is not in use."""
        tx, rx = self._firs if self._firs and self._fir_on else (Filter(), Filter())
        return (
            tx if self.tx_port == "A" else replace(tx, gain=_UNUSED_PORT * tx.gain),
            rx if self.rx_port == "A_BALANCED" else replace(rx, gain=_UNUSED_PORT * rx.gain),
        )

    def device(self, name: str) -> Device:
        fir = Attribute(lambda: int(self._fir_on), self._switch_fir)
        sync = Attribute(lambda: 0, self._synchronise)
        narrow = self.model == "ad9363a"
        channels = [
            self._oscillator("altvoltage0", "RX_LO", self.rx_lo, 325_000_000 if narrow else 70_000_000),
            self._oscillator("altvoltage1", "TX_LO", self.tx_lo, 325_000_000 if narrow else 46_875_001),
            Channel("out", False, {"voltage_filter_fir_en": fir}),
            Channel("temp0", False, {"input": constant(38000)}),
        ]
        for index, path in enumerate(self.paths):
            receiver = self._shared("rx_bandwidth_hz", 56_000_000, fir) | _receiver(self, path)
            transmitter = self._shared("tx_bandwidth_hz", 40_000_000, fir) | _transmitter(path)
            transmitter["rf_port_select"] = stored(self, "tx_port", one_of("A B"))
            channels += [
                Channel(f"voltage{index}", False, receiver),
                Channel(f"voltage{index}", True, transmitter),
            ]
        for channel in channels:
            for key in channel.attributes.keys() & {"frequency", "hardwaregain", "sampling_frequency"}:
                channel.attributes[key] = self._awake(channel.attributes[key])
        attributes = {
            "calib_mode": stored(self, "calib_mode", one_of("auto manual manual_tx_quad")),
            "trx_rate_governor": stored(self, "trx_rate_governor", one_of("nominal highest_osr")),
            "xo_correction": stored(self, "xo_correction", partial(whole, low=39_992_000, high=40_008_000)),
            "ensm_mode": stored(self, "state", one_of(_STATES)),
            "ensm_mode_available": constant(_STATES),
            "filter_fir_config": Attribute(self._describe_fir, self._load_fir),
            "multichip_sync": sync,
            "rx_path_rates": Attribute(partial(self._path_rates, "ADC R2 R1 RF RXSAMP")),
            "tx_path_rates": Attribute(partial(self._path_rates, "DAC T2 T1 TF TXSAMP")),
        }
        debug = {
            "adi,2rx-2tx-mode-enable": constant(len(self.paths) - 1),
            "bist_prbs": stored(self, "bist_prbs", partial(whole, high=2)),
            "bist_tone": stored(self, "bist_tone", _tone_mode),
            "direct_reg_access": Registers().attribute(),
            "loopback": stored(self, "loopback", partial(whole, high=2)),
            "multichip_sync": sync,
        }
        return Device(name, channels, attributes, debug)

    def _awake(self, attribute: Attribute) -> Attribute:
        def write(text: str) -> None:
            if self.state == "sleep":
                raise refusal()
            attribute.write(text)

        return Attribute(attribute.read, write)

    def _oscillator(self, channel: str, name: str, oscillator: Oscillator, low_hz: int) -> Channel:
        high_hz = 3_800_000_000 if self.model == "ad9363a" else 6_000_000_000
        attributes = {
            "frequency": stored(oscillator, "frequency_hz", lambda text: _lock(whole(text, low_hz, high_hz))),
            "external": stored(oscillator, "external", partial(whole, high=1)),
            "frequency_available": constant(f"[{low_hz} 1 {high_hz}]"),
            "powerdown": stored(oscillator, "powerdown", lambda text: int(bool(whole(text)))),
        }
        return Channel(channel, True, attributes, name)

    def _shared(self, bandwidth: str, advertised_hz: int, fir: Attribute) -> Attributes:
        widest_hz = 20_000_000 if self.model == "ad9363a" else advertised_hz
        return {
            "filter_fir_en": fir,
            "rf_bandwidth": stored(self, bandwidth, lambda text: min(max(whole(text), 200_000), widest_hz)),
            "rf_bandwidth_available": constant(f"[200000 1 {advertised_hz}]"),
            "sampling_frequency": Attribute(lambda: self.sample_rate_hz, self._set_rate),
            "sampling_frequency_available": Attribute(lambda: f"[{self._min_rate_hz} 1 {self._max_rate_hz}]"),
        }

    @property
    def _decimation(self) -> int:
        return self._firs[1].ratio if self._firs and self._fir_on else 1

    @property
    def _min_rate_hz(self) -> int:
        return _MIN_RATE_HZ // self._decimation

    @property
    def _max_rate_hz(self) -> int:
        return min(self._port_rate_hz, 122_880_000 // self._decimation)

    def _set_rate(self, text: str) -> None:
        self.sample_rate_hz = whole(text, self._min_rate_hz, self._max_rate_hz)
        self.sync_steps = 0

    def _path_rates(self, stages: str) -> str:
        filtered_hz = self.sample_rate_hz * self._decimation
        halvings = min(3, int(math.log2(320e6 / filtered_hz)))
        rates_hz = [filtered_hz << max(halvings - stage, 0) for stage in range(4)] + [self.sample_rate_hz]
        pll_hz = rates_hz[0] << int(math.log2(1430e6 / rates_hz[0]))
        return " ".join([f"BBPLL:{pll_hz}", *map("{}:{}".format, stages.split(), rates_hz)])

    def _describe_fir(self) -> str:
        tx, rx = (f"{len(fir.taps)},{fir.ratio}" for fir in self._firs) if self._firs else ("0,0", "0,0")
        return f"FIR Rx: {rx} Tx: {tx}"

    def _load_fir(self, text: str) -> None:
        self._firs = read_filters(text)

    def _switch_fir(self, text: str) -> None:
        on = bool(whole(text))
        if (on and not self._firs) or (not on and self.sample_rate_hz < _MIN_RATE_HZ):
            raise refusal()
        self._fir_on, self.sync_steps = on, 0  # the clocks are set up again

    def _synchronise(self, text: str) -> None:
        step = whole(text, 0, 5)
        in_order = self.state == "alert" and step in (1, self.sync_steps + 1)
        self.sync_steps = step if in_order else 0


def _lock(frequency_hz: int) -> int:
    """The nearest frequency that the fractional synthesizer can make."""
    divider = 2 ** max(1, math.ceil(math.log2(6e9 / frequency_hz)))
    step_hz: float = 80e6 / 8_388_593 / divider
    return round(round(frequency_hz / step_hz) * step_hz)


def _tone_mode(text: str) -> int:
    """It takes mode, frequency, level and mask."""
    if len(words := text.split()) != 4:
        raise refusal()
    return whole(words[0], high=2)


def _receiver(chip: Chip, path: Path) -> Attributes:
    def set_gain(text: str) -> None:
        gain_db = int(decimal(text, *chip.rx_gains_db))
        if path.gain_mode == "manual":
            path.rx_gain_db = gain_db

    return {
        "gain_control_mode": stored(path, "gain_mode", one_of(_GAIN_MODES)),
        "gain_control_mode_available": constant(_GAIN_MODES),
        "hardwaregain": Attribute(lambda: f"{path.rx_gain_db:f} dB", set_gain),
        "hardwaregain_available": Attribute(lambda: "[{} 1 {}]".format(*chip.rx_gains_db)),
        "rf_port_select": stored(chip, "rx_port", one_of(_RX_PORTS)),
        **{
            key: stored(chip, key, partial(whole, high=1))
            for key in ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
        },
    }


def _transmitter(path: Path) -> Attributes:
    def quarter_db(text: str) -> float:
        return math.ceil(4 * decimal(text, TX_GAIN_MIN_DB, 0)) / 4

    return {
        "hardwaregain": stored(path, "tx_gain_db", quarter_db, "{:f} dB"),
        "hardwaregain_available": constant(f"[{TX_GAIN_MIN_DB:f} 0.250000 0.000000]"),
    }
