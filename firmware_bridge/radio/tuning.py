"""Puts a `Tuning` on the one or two chips of a unit."""

import time
from dataclasses import dataclass
from typing import Any

from firmware_bridge.errors import InputError
from firmware_bridge.radio import leftovers
from firmware_bridge.radio.connection import PHY, TX_LO, Unit, device_errors, devices_named
from firmware_bridge.radio.controls import Control
from firmware_bridge.radio.fir import SYNTHESIZER_STEP_HZ, Fir, rate_control, set_rate_and_filter
from firmware_bridge.radio.interface import Tuning

MIN_FILTER_HZ = 200_000
AD9363_BANDWIDTH_HZ = 20e6
AD9363_CARRIERS_HZ = (325e6, 3.8e9)


@dataclass(frozen=True)
class Controls:
    """All that a tuning sets, in the groups that are written together."""

    defaults: list[Control]
    oscillators: list[Control]
    rates: list[Control]
    filters: list[Control]
    receiver: list[Control]
    power_up: list[Control]
    tx_gains: list[Control]

    @property
    def receiving(self) -> list[Control]:
        return self.defaults + self.oscillators + self.rates + self.filters + self.receiver

    @property
    def transmitting(self) -> list[Control]:
        return self.power_up + self.tx_gains


def check_chip(unit: Unit, tuning: Tuning) -> None:
    """Raises `InputError` for what an AD9363 cannot do, though it advertises the AD9361's 56 MHz."""
    if not unit.chip.startswith("ad9363"):
        return
    low_hz, high_hz = AD9363_CARRIERS_HZ
    if tuning.bandwidth_hz > AD9363_BANDWIDTH_HZ or not low_hz <= tuning.carrier_hz <= high_hz:
        raise InputError(
            f"the waveform is {tuning.bandwidth_hz / 1e6:g} MHz wide at {tuning.carrier_hz / 1e6:g} MHz, and "
            f"this radio's AD9363 allows {AD9363_BANDWIDTH_HZ / 1e6:g} MHz at {low_hz / 1e6:g} to "
            f"{high_hz / 1e6:g} MHz: change [waveform]"
        )


def controls_for(context: Any, channels: int, tuning: Tuning) -> Controls:
    phys = devices_named(context, PHY)
    paths = [(phys[channel // 2], f"voltage{channel % 2}") for channel in range(channels)]
    # The kernel parses whole numbers only.
    carrier_hz, rate_hz = round(tuning.carrier_hz), round(tuning.sample_rate_hz)
    filter_hz = max(round(tuning.bandwidth_hz), MIN_FILTER_HZ)
    of = Control.of_channel
    return Controls(
        defaults=list(leftovers.chip_defaults(context)),
        oscillators=[
            of(phy, oscillator, True, "frequency", carrier_hz, SYNTHESIZER_STEP_HZ)
            for phy in phys
            for oscillator in ("altvoltage0", TX_LO)
        ],
        rates=[
            each
            for phy in phys
            for each in (rate_control(phy, rate_hz), *Fir.for_rate(rate_hz).controls(phy))
        ],
        filters=[
            of(phy, "voltage0", out, "rf_bandwidth", filter_hz) for phy in phys for out in (False, True)
        ],
        receiver=[
            *(Control(f"{phy.name} ensm_mode", phy.attrs["ensm_mode"], "fdd") for phy in phys),
            # The mode comes first: a gain that is written under AGC is dropped.
            *(of(phy, path, False, "gain_control_mode", "manual") for phy, path in paths),
            *(of(phy, path, False, "hardwaregain", round(tuning.rx_gain_db)) for phy, path in paths),
        ],
        power_up=[of(phy, TX_LO, True, "powerdown", 0) for phy in phys],
        tx_gains=[of(phy, path, True, "hardwaregain", float(tuning.tx_gain_db)) for phy, path in paths],
    )


def apply(sdr: Any, controls: Controls, tuning: Tuning, may_power_up: bool) -> None:
    """Sets everything but the transmit gains, on a unit that is shut off. `sdr` is pyadi-iio's object."""
    phys, rate_hz = devices_named(sdr.ctx, PHY), round(tuning.sample_rate_hz)
    for control in (*controls.defaults, *leftovers.data_path_defaults(sdr.ctx), *controls.oscillators):
        control.settle()
    if may_power_up:
        # A new rate or filter makes the chip calibrate its transmitter, for which it needs the LO.
        for control in controls.power_up:
            control.settle()
    for phy in phys:
        set_rate_and_filter(phy, rate_hz)
    # A Pluto's FPGA can divide the rate by 8, and keeps doing so for the next program.
    for core, output in ((sdr._rxadc, False), (sdr._txdac, True)):
        Control.of_channel(
            core, "voltage0", output, "sampling_frequency", rate_hz, SYNTHESIZER_STEP_HZ
        ).settle()
    for control in controls.filters + controls.receiver:
        control.settle()
    if len(phys) > 1:
        with device_errors("synchronising its two chips"):
            synchronise_chips(*phys)
    for control in controls.receiving:
        control.check()


def synchronise_chips(leader: Any, follower: Any) -> None:
    """Aligns the sample clocks of an FMComms5. pyadi-iio skips this in silence unless it finds libad9361."""
    for register in (0x6, 0x7):  # the delays of the receive and the transmit data port
        follower.reg_write(register, leader.reg_read(register))
    for phy in (leader, follower):
        phy.attrs["ensm_mode"].value = "alert"
    for step in range(6):
        # The leader's step sends the pulse that the follower must be waiting for.
        for phy in (follower, leader):
            attributes = phy.attrs if "multichip_sync" in phy.attrs else phy.debug_attrs
            attributes["multichip_sync"].value = str(step)
        time.sleep(0.001)
    for phy in (leader, follower):
        phy.attrs["ensm_mode"].value = "fdd"
