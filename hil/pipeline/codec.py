"""Messages to msgpack and back, for the bus and the log.

A message is one map: the envelope's fields, and the body's under "body". Small real arrays are nested
lists, which plotting tools can read; other arrays are maps of dtype, shape and little-endian bytes.
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import msgpack
import numpy as np

from hil.pipeline.topics import TOPICS, Message

MAX_MESSAGE_BYTES = 2**28
_LIST_UP_TO = 64


def encode(message: Message[Any]) -> bytes:
    packed: bytes = msgpack.packb(message, default=_plain)
    return packed


def decode(data: bytes) -> Message[Any]:
    """Raises `ValueError` if `data` is no message. Fields that this version does not know are passed over."""
    try:
        fields = msgpack.unpackb(data)
        fields["body"] = _reader(TOPICS[fields["topic"]].body_type)(fields["body"])  # type: ignore[arg-type]
        return Message(**{name: fields[name] for name in Message.__dataclass_fields__})
    except (
        AttributeError,
        KeyError,
        RecursionError,
        TypeError,
        ValueError,
        msgpack.UnpackException,
    ) as error:
        raise ValueError(f"not a message: {error!r}") from error


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype == np.float64 and 0 < value.size <= _LIST_UP_TO:
            return value.tolist()
        little = value.astype(value.dtype.newbyteorder("<"), copy=False)
        return {"dtype": little.dtype.str, "shape": value.shape, "data": little.tobytes()}
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, np.generic):
        return value.item()
    return {name: getattr(value, name) for name in value.__dataclass_fields__}


def _read_array(plain: Any) -> Any:
    if isinstance(plain, list):
        return np.array(plain, dtype=float)
    return np.frombuffer(plain["data"], plain["dtype"]).reshape(plain["shape"]).copy()


@cache
def _reader(annotation: Any) -> Callable[[Any], Any]:
    """The function that rebuilds a value of this type from its plain form."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        read = _reader(next(argument for argument in arguments if argument is not NoneType))
        return lambda plain: None if plain is None else read(plain)
    if origin is tuple:
        read_item = _reader(arguments[0])
        return lambda plain: tuple(map(read_item, plain))
    if origin is np.ndarray or getattr(origin, "__name__", "") == "NDArray":
        return _read_array
    if annotation is complex:
        return lambda plain: complex(*plain)
    if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
        return lambda plain: annotation(
            **{name: read(plain[name]) for name, read in _field_readers(annotation).items() if name in plain}
        )
    return lambda plain: plain


@cache
def _field_readers(record: Any) -> dict[str, Callable[[Any], Any]]:
    """Made when the first one is read, since a record may hold others of its own type."""
    return {name: _reader(hint) for name, hint in get_type_hints(record).items()}
