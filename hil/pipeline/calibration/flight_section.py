"""The part of a calibration's file that comes from a calibration flight."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from firmware_bridge.settings import Point2, Point3
from hil.sensing.in_flight.result import GRID, FlightCalibration

_DB_PER_NEPER = 20 / np.log(10)
_ALONG_GRID = Field(min_length=len(GRID), max_length=len(GRID))
# A table has a row for each u from -1 to 1 in steps of 0.1, and a value in it for each v.
_Table = Annotated[list[Annotated[list[Annotated[float, Field(ge=-100, le=100)]], _ALONG_GRID]], _ALONG_GRID]
_Deviation = Annotated[float, Field(ge=0, le=100)]
_DeviationTable = Annotated[list[Annotated[list[_Deviation], _ALONG_GRID]], _ALONG_GRID]


class _Port(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")

    position_m: Point2
    gain_db: _Table
    phase_rad: _Table


class FlightSection(BaseModel):
    """Its names are those of `FlightCalibration`."""

    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")

    heading_rad: float = Field(ge=-np.pi, le=np.pi)
    heading_deviation_rad: _Deviation
    pose_delay_s: float = Field(ge=-2, le=2)
    pose_delay_deviation_s: _Deviation
    mount_rad: Point3
    mount_deviation_rad: Point3
    range_deviation_m: _Deviation
    R_body_array: tuple[Point3, Point3, Point3]
    u_deviation: _DeviationTable
    v_deviation: _DeviationTable
    ports: list[_Port]  # Tx ports first

    @classmethod
    def of(cls, flight: FlightCalibration) -> Self:
        values = {name: np.asarray(getattr(flight, name)).tolist() for name in _PLAIN}
        u, v = np.moveaxis(flight.direction_deviations, -1, 0).tolist()
        ports = [
            _Port(
                position_m=place_m,
                gain_db=(_DB_PER_NEPER * table.real).tolist(),
                phase_rad=table.imag.tolist(),
            )
            for place_m, table in zip(
                flight.elements_m.tolist(), np.moveaxis(flight.response, -1, 0), strict=True
            )
        ]
        return cls(**values, u_deviation=u, v_deviation=v, ports=ports)

    def calibration(self) -> FlightCalibration:
        values: dict[str, Any] = {name: getattr(self, name) for name in _PLAIN}
        values |= {name: np.array(value) for name, value in values.items() if isinstance(value, tuple)}
        tables = [np.divide(p.gain_db, _DB_PER_NEPER) + 1j * np.array(p.phase_rad) for p in self.ports]
        return FlightCalibration(
            elements_m=np.array([port.position_m for port in self.ports]),
            response=np.stack(tables, axis=-1),
            direction_deviations=np.dstack([self.u_deviation, self.v_deviation]),
            **values,
        )


# What the file and the calibration hold alike.
_PLAIN = [name for name in FlightSection.model_fields if name in FlightCalibration.__dataclass_fields__]
