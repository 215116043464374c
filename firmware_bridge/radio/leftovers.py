"""What another program may have left on a radio, besides its tuning, that bears on level, phase or timing."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from firmware_bridge.errors import RunError
from firmware_bridge.radio.connection import PHY, device_errors, devices_named
from firmware_bridge.radio.controls import Control

_TDD_ENGINES = ("iio-axi-tdd-0", "axi-core-tdd")
# Of a chip's channels, by id and whether it is an output. The comb keeps the IQ images in bins of their own,
# so quadrature tracking could only move the phase. The DC loops keep an offset from using up the converter.
_OF_CHANNELS: dict[tuple[str, bool], dict[str, float | str]] = {
    ("altvoltage0", True): {"external": 0, "powerdown": 0},
    ("altvoltage1", True): {"external": 0},
    ("voltage0", True): {"rf_port_select": "A"},
    ("voltage0", False): {
        "rf_port_select": "A_BALANCED",
        "quadrature_tracking_en": 0,
        "rf_dc_offset_tracking_en": 1,
        "bb_dc_offset_tracking_en": 1,
    },
}
_OF_CHIPS = {"calib_mode": "auto", "trx_rate_governor": "nominal"}
# Test signals in place of the samples, and an FMComms5's switches from its ports to its own transmitters.
_DEBUG = {"bist_prbs": "0", "bist_tone": "0 0 0 0", "calibration_switch_control": "0"}
# The FPGA's correction of each I and Q.
_OF_CORES = {"calibscale": 1.0, "calibphase": 0.0, "calibbias": 0}
# These belong to the unit, and we have no better value.
_RECORDED = ("xo_correction", "dcxo_tune_coarse", "dcxo_tune_fine", "adi,rx1-rx2-phase-inversion-enable")


def check_tdd_engine(context: Any) -> None:
    """It latches its outputs, so switching it off does not surely open the gates again."""
    for device in context.devices:
        names = {device.name, getattr(device, "label", None)}
        switch = device.attrs.get("enable") if names & {*_TDD_ENGINES} else None
        if switch and Control("TDD engine", switch, 0).difference():
            raise RunError(
                "another program has left the radio's TDD engine on, which holds back its samples: "
                "switch the radio off and on"
            )


def chip_defaults(context: Any) -> Iterator[Control]:
    """Those that this firmware has. They are read back after each capture."""
    for phy in devices_named(context, PHY):
        yield from (
            Control(f"{phy.name} {key}", phy.attrs[key], value)
            for key, value in _OF_CHIPS.items()
            if key in phy.attrs
        )
        for (channel, output), values in _OF_CHANNELS.items():
            present = phy.find_channel(channel, output).attrs
            yield from (
                Control.of_channel(phy, channel, output, key, value)
                for key, value in values.items()
                if key in present
            )


def data_path_defaults(context: Any) -> Iterator[Control]:
    """The same for the way of the samples. They are many, and are read back only when tuning."""
    for phy in devices_named(context, PHY):
        for key in _DEBUG.keys() & phy.debug_attrs.keys():
            yield Control(f"{phy.name} {key}", phy.debug_attrs[key], 0, written=_DEBUG[key])
    for core in devices_named(context, "cf-ad9361"):
        for channel in core.channels:
            for key in sorted(_OF_CORES.keys() & channel.attrs.keys()):
                yield Control.of_channel(core, channel.id, channel.output, key, _OF_CORES[key], 1e-4)


def recorded(context: Any) -> dict[str, str]:
    """What a calibration should know of the first chip, beyond its tuning."""
    phy, found = devices_named(context, PHY)[0], {}
    attributes = {**phy.attrs, **phy.debug_attrs, **phy.find_channel("voltage0", False).attrs}
    with device_errors("reading its settings"):
        for key in (*_OF_CHANNELS["voltage0", False], *_RECORDED):
            with suppress(KeyError, OSError):  # a Pluto has no crystal to tune, and refuses to read that
                found[key] = attributes[key].value
    return found
