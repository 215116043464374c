"""A device attribute, with the value that it should have."""

from dataclasses import dataclass
from typing import Any, Self

from firmware_bridge.errors import RunError
from firmware_bridge.radio.connection import device_errors


@dataclass(frozen=True)
class Control:
    """The AD9361 driver rounds, clamps or ignores many values without an error, so each is read back."""

    name: str
    attribute: Any  # libiio's; it is valid only while its context lives
    value: float | str
    tolerance: float = 0.0
    written: str = ""  # what sets the value, where that is not the value itself

    @classmethod
    def of_channel(
        cls, device: Any, channel: str, output: bool, key: str, value: float | str, tolerance: float = 0.0
    ) -> Self:
        name = f"{device.name} {'out' if output else 'in'} {channel} {key}"
        with device_errors(f"finding {name}"):
            return cls(name, device.find_channel(channel, output).attrs[key], value, tolerance)

    def write(self) -> None:
        with device_errors(f"setting {self.name} to {self.value}"):
            self.attribute.value = self.written or str(self.value)

    def difference(self) -> str:
        """Empty if the device has the value, else a sentence on what it has."""
        with device_errors(f"reading {self.name}"):
            text = self.attribute.value
            if isinstance(self.value, str):
                same = text == self.value
            else:
                same = abs(float(text.split()[0]) - self.value) <= self.tolerance
        return "" if same else f"{self.name} is {text}, not {self.value}"

    def check(self) -> None:
        if difference := self.difference():
            raise RunError(f"the radio's {difference}")

    def settle(self) -> None:
        """Writes only if it must: each retune draws new phases, which ends a calibration."""
        if self.difference():
            self.write()
            self.check()
