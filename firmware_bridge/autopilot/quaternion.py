"""Unit quaternions (w, x, y, z) on plain floats, which at 50 Hz cost a tenth of what arrays do."""

import math

Quaternion = tuple[float, float, float, float]
# Three components, in the frame and the unit that its name gives.
Vector = tuple[float, float, float]

IDENTITY: Quaternion = (1.0, 0.0, 0.0, 0.0)


def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    a, b, c, d = p
    w, x, y, z = q
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def inverse(q: Quaternion) -> Quaternion:
    return (q[0], -q[1], -q[2], -q[3])


def from_rotation_vector(x: float, y: float, z: float) -> Quaternion:
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle else 0.0
    return (math.cos(angle / 2), scale * x, scale * y, scale * z)


def to_rotation_vector(q: Quaternion) -> Vector:
    w, x, y, z = q
    length = math.hypot(x, y, z)
    scale = math.copysign(2 * math.atan2(length, abs(w)) / length, w) if length else 0.0
    return (scale * x, scale * y, scale * z)


def to_rows(q: Quaternion) -> tuple[Vector, Vector, Vector]:
    """The rows of the rotation matrix."""
    w, x, y, z = q
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )
