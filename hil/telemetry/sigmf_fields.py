"""Our own fields in SigMF's metadata. With them, an import gives the run that was exported."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from firmware_bridge.autopilot.status import AutopilotStatus
from firmware_bridge.errors import InputError
from firmware_bridge.motion import VehicleState
from firmware_bridge.projection import Origin

EXTENSION = {"name": "isac_hil", "version": "1.0.0", "optional": True}
_PREFIX = "isac_hil:"
_Triple = tuple[float, float, float]


class _Fields(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    def fields(self) -> dict[str, Any]:
        return {
            _PREFIX + name: value
            for name, value in self.model_dump(mode="json", exclude_defaults=True).items()
        }


class Pose(_Fields):
    time_s: float
    T_world_body: Annotated[list[float], Field(min_length=16, max_length=16)]  # row by row
    velocity_world_m_s: _Triple
    rate_body_rad_s: _Triple

    @classmethod
    def of(cls, state: VehicleState) -> "Pose":
        arrays = {name: getattr(state, name).ravel().tolist() for name in list(cls.model_fields)[1:]}
        return cls(time_s=state.time_s, **arrays)


class Noted(_Fields):
    """Of one capture."""

    epoch: int | None = Field(default=None, ge=0, le=10**6)
    start_s: float | None = Field(default=None, ge=-1, le=1e6)  # on the run's clock
    faults: tuple[str, ...] = ()
    serial: str = ""
    packet: str = Field(default="", pattern="^([0-9a-f]{2})*$")  # in hexadecimal
    pose: Pose | None = None

    def state(self, site: AutopilotStatus | None) -> VehicleState | None:
        if (pose := self.pose) is None:
            return None
        origin = Origin(*site.origin[:2], site.firmware) if site and site.origin else None
        rates = np.array(pose.velocity_world_m_s), np.array(pose.rate_body_rad_s)
        return VehicleState(pose.time_s, np.reshape(pose.T_world_body, (4, 4)), *rates, origin)


class Site(_Fields):
    """Of the whole recording."""

    seed: int | None = None
    firmware: str = ""
    origin: _Triple | None = None
    geoid_m: float | None = None


def read_noted(capture: dict[str, Any]) -> Noted:
    noted: Noted = _read(Noted, capture)
    return noted


def read_site(about: dict[str, Any]) -> tuple[int | None, AutopilotStatus | None]:
    """The run's seed, and where it took place."""
    site = _read(Site, about)
    return site.seed, site.origin and AutopilotStatus(
        True, site.firmware, "", True, site.origin, None, site.geoid_m
    )


def _read(model: type[_Fields], fields: dict[str, Any]) -> Any:
    try:
        return model(
            **{name.removeprefix(_PREFIX): v for name, v in fields.items() if name.startswith(_PREFIX)}
        )
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"has an unsound {_PREFIX}{first['loc'][0]}: {first['msg']}") from error
