"""GPS time, which has no leap seconds, and so runs ahead of UTC."""

from datetime import UTC, datetime

import numpy as np

from firmware_bridge.arrays import Real

WEEK_S = 604_800.0
EPOCH_UNIX_S = datetime(1980, 1, 6, tzinfo=UTC).timestamp()
# It was 14 s ahead from 2006, and one more from each of these. No further leap second has been announced.
_LEAPS_UNIX_S = [
    datetime(*day, 1, tzinfo=UTC).timestamp() for day in ((2009, 1), (2012, 7), (2015, 7), (2017, 1))
]


def lead_s(unix_s: Real | float) -> Real:
    """How far GPS time is ahead of UTC at these times."""
    return np.asarray(14.0 + np.searchsorted(_LEAPS_UNIX_S, unix_s, "right"))


def to_unix_s(calendar_s: Real) -> Real:
    """From GPS time, counted as Unix time would count the same date."""
    return np.asarray(calendar_s - lead_s(calendar_s - lead_s(calendar_s)))
