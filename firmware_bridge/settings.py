"""The base of every config section. Each package declares its own sections beside its code."""

from ipaddress import ip_address
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

Coordinate = Annotated[float, Field(ge=-1e5, le=1e5)]
Deviation = Annotated[float, Field(ge=0, le=1e4)]
Point2 = tuple[Coordinate, Coordinate]
Point3 = tuple[Coordinate, Coordinate, Coordinate]
Latitude = Annotated[float, Field(ge=-85, le=85)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
Place = tuple[Latitude, Longitude]
Deviation3 = tuple[Deviation, Deviation, Deviation]


class _HashableTable(dict[str, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


# A table with any keys, for a user's own stage.
Options = Annotated[
    dict[str, bool | int | float | str], AfterValidator(_HashableTable), Field(validate_default=True)
]
NO_OPTIONS: Options = {}


class Section(BaseModel):
    """A frozen table of settings. A field's docstring is its entry in the config reference.

    A key that ends in `_file` is a path, taken relative to the config file that sets it.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, str) and get_origin(annotation) is Literal:
            return value.strip().lower()
        # Python counts true as 1, which would turn a slip into a setting.
        if _holds_bool(value) and bool not in (annotation, *get_args(annotation)):
            raise TypeOfValueError
        return value


class TypeOfValueError(ValueError):
    """A value of the wrong type, which the loader reports as it does pydantic's own."""


def _holds_bool(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, list | tuple) and any(map(_holds_bool, value)))


def ip_address_in(key: str, text: str, allowed: str = "an IP address") -> str:
    """The address as it is usually written. A name is refused, but for localhost, since it needs a lookup."""
    try:
        return str(ip_address(text.strip().lower().replace("localhost", "127.0.0.1")))
    except ValueError:
        raise ValueError(f'{key} = "{text}": allowed is {allowed}') from None
