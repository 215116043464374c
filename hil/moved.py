"""The one table of released names that have moved. Their old paths keep working through it."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For each old module, the modules that hold its names now.
MODULES: dict[str, tuple[str, ...]] = {
    "hil.bench.calibration_file": ("hil.pipeline.calibration.file",),
    "hil.bench.captures": ("hil.pipeline.captures",),
    "hil.bench.levels": ("hil.pipeline.levels",),
    "hil.bench.reception": ("hil.pipeline.burst_receiver",),
    "hil.runtime.codec": ("hil.pipeline.codec",),
    "hil.runtime.downlink": ("hil.pipeline.downlink",),
    "hil.runtime.emulated_world": ("hil.pipeline.emulated_world",),
    "hil.runtime.messages": ("hil.pipeline.messages",),
    "hil.runtime.planners": ("hil.pipeline.planner",),
    "hil.runtime.radios": ("hil.pipeline.radio", "hil.runtime.ending"),
    "hil.runtime.topics": ("hil.pipeline.topics",),
    "hil.telemetry.dashboard": ("hil.runtime.dashboard",),
    "hil.telemetry.dashboard.timeline": ("hil.runtime.dashboard.timeline",),
    "hil.telemetry.errors": ("hil.scoring.errors",),
    "hil.telemetry.log_reader": ("hil.log.reader",),
    "hil.telemetry.scores": ("hil.scoring.scorecard", "hil.files"),
}
# For each old property of `Config`, the function in `_BUILDERS` that takes a config.
CONFIG_PROPERTIES = {
    "antennas": "antennas_of",
    "T_world_start": "start_pose_of",
    "modem": "modem_of",
    "tuning": "tuning_of",
}
_BUILDERS = "hil.pipeline.hardware"


def moved_property(name: str) -> property:
    return property(
        lambda config: getattr(importlib.import_module(_BUILDERS), CONFIG_PROPERTIES[name])(config)
    )


class _OldModules:
    """Python asks it last, for a module that no file provides."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package = any(old.startswith(f"{name}.") for old in MODULES)
        return ModuleSpec(name, self, is_package=package) if name in MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [vars(importlib.import_module(name)) for name in MODULES[module.__name__]]
        names: dict[str, Any] = {
            k: v for home in reversed(homes) for k, v in home.items() if not k.startswith("__")
        }
        if exported := [name for home in homes for name in home.get("__all__", ())]:
            names["__all__"] = exported
        vars(module).update(names)


def install() -> None:
    sys.meta_path.append(_OldModules())
