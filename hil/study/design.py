"""Which runs a study makes: a grid of settings, times the planners. All of it is checked before any run."""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from firmware_bridge.errors import InputError
from hil.config import Config, with_overrides
from hil.config.schema import values_by_key
from hil.pipeline.coded_link import check_payload
from hil.pipeline.emulated_world import EmulatedWorld
from hil.pipeline.planner import build_planner
from hil.pipeline.receiver import ReceiverStage
from hil.pipeline.tracker import TrackerStage
from hil.runtime.preflight import check_before_start, check_runnable, named_device
from hil.study import paper_flight
from hil.study.trial import Model, seed_of

# All trials of one planner at one point are held at once: about 150 bytes for each epoch of each run.
MAX_EPOCHS_A_PLANNER = 20_000_000
MAX_CASES = 1000
PAPER_PLANNERS = ("lookahead", "qcqp", "parallel", "diagonal")
NO_PLANNER = "none"  # of a fixed sensor


@dataclass(frozen=True)
class Case:
    """One planner at one point of the grid."""

    config: Config
    planner: str
    point: dict[str, Any] = field(default_factory=dict)  # the swept values, by key


@dataclass(frozen=True)
class Design:
    cases: dict[str, Case]  # by name
    runs: int
    model: Model
    new_aircraft: bool = False  # each run draws its own `channel.seed`

    @property
    def keys(self) -> list[str]:
        return list(next(iter(self.cases.values())).point)

    def config_of(self, case: Case, number: int) -> Config:
        if not self.new_aircraft:
            return case.config
        return with_overrides(case.config, [f"channel.seed={seed_of(case.config.channel.seed, number)}"])


def read_sweeps(texts: Sequence[str]) -> dict[str, list[str]]:
    """Each text is KEY=A,B,C. A comma inside brackets or quotes belongs to its value."""
    sweeps: dict[str, list[str]] = {}
    for text in texts:
        key, equals, rest = (part.strip() for part in text.partition("="))
        values, depth, quote = [""], 0, ""
        for character in rest:
            if character in "\"'" and quote in ("", character):
                quote = "" if quote else character
            depth += (not quote) * ((character in "[{") - (character in "]}"))
            if character == "," and not (depth or quote):
                values.append("")
            else:
                values[-1] += character
        if not equals or "." not in key or not all(value.strip() for value in values):
            raise InputError(f"--sweep {text}: write it as section.key=A,B,C")
        if key in sweeps:
            raise InputError(f"--sweep names {key} twice: give all its values at once")
        sweeps[key] = [value.strip() for value in values]
    return sweeps


def design_study(
    config: Config,
    planners: Sequence[str] | None,
    runs: int,
    sweeps: Mapping[str, Sequence[str]] | None = None,
    model: Model | None = None,
    new_aircraft: bool = False,
) -> Design:
    """Raises `InputError` for any case that could not run. Swept values are written as for `--set`."""
    sweeps = sweeps or {}
    if "planner.kind" in sweeps:
        raise InputError("--sweep planner.kind: give the planners with --planners")
    grid = list(itertools.islice(itertools.product(*sweeps.values()), MAX_CASES + 1))
    if not 0 < len(grid) <= MAX_CASES:
        raise InputError(f"a sweep may have 1 to {MAX_CASES} points")
    points = [with_overrides(config, map("{}={}".format, sweeps, values)) for values in grid]
    model = _chosen_model(points, list(sweeps), model, new_aircraft)
    if planners is None:
        planners = PAPER_PLANNERS if model == "paper" and not sweeps else [config.planner.kind]
    elif config.vehicle.fixed:
        raise InputError("--planners needs a sensor that flies, and vehicle.fixed is true")
    if not planners:
        raise InputError("--planners names none: write it as a,b")
    _check_custom_keys(points[0], list(sweeps), planners)
    cases: dict[str, Case] = {}
    for point in points:
        _check_point(point, runs, model)
        values = _swept_values(point, list(sweeps))
        suffix = "".join(f", {key}={shown(value)}" for key, value in values.items())
        if sweeps and any(case.point == values for case in cases.values()):
            raise InputError(f"--sweep has the same point twice: {suffix[2:]}")
        for planned in (with_overrides(point, [f"planner.kind={name}"]) for name in planners):
            kind = NO_PLANNER if planned.vehicle.fixed else planned.planner.kind
            if kind == "custom":
                build_planner(planned)  # so that a fault in the file shows now
            cases[kind + suffix] = Case(planned, kind, values)
    return Design(cases, runs, model, new_aircraft)


def shown(value: Any) -> str:
    """A swept value, for a name, a label or a cell."""
    return (
        value
        if isinstance(value, str)
        else f"{value:.12g}"
        if isinstance(value, float)
        else json.dumps(value)
    )


def _swept_values(config: Config, keys: list[str]) -> dict[str, Any]:
    values = values_by_key(config)
    if tables := [key for key in keys if key not in values]:
        raise InputError(f"--sweep {tables[0]}: that is a section; sweep the keys in it")
    return {key: values[key] for key in keys}


def _chosen_model(points: list[Config], keys: list[str], asked: Model | None, new_aircraft: bool) -> Model:
    ignored = [key for key in (*keys, *["channel.seed"] * new_aircraft) if not paper_flight.models_key(key)]
    obstacles = [*filter(None, map(paper_flight.obstacle, points)), *(f"it ignores {key}" for key in ignored)]
    if asked == "paper" and obstacles:
        raise InputError(f"--model paper cannot fly this study: {obstacles[0]}")
    return asked or ("loop" if obstacles else "paper")


def _check_custom_keys(config: Config, keys: list[str], planners: Sequence[str]) -> None:
    """A key that nothing reads would give a flat curve."""
    for stage, _, rest in (key.partition(".") for key in keys):
        if stage == "planner" and rest.startswith("custom_") and "custom" not in planners:
            raise InputError(f"--sweep planner.{rest} needs --planners custom")
        if rest.startswith("custom_options") and not getattr(config, stage).custom_file:
            raise InputError(f"--sweep {stage}.{rest} needs {stage}.custom_file, which reads it")


def _check_point(config: Config, runs: int, model: Model) -> None:
    if device := named_device(config):
        raise InputError(f"{device} names a device, and a study runs on the emulators: take the key out")
    if config.run.until_stopped:
        raise InputError("run.until_stopped = true: the runs of a study need an end")
    if not 1 <= runs * config.run.epochs <= MAX_EPOCHS_A_PLANNER:
        raise InputError(f"--runs {runs}: allowed are 1 to {MAX_EPOCHS_A_PLANNER // config.run.epochs}")
    if config.vehicle.position_m == config.target.position_m:
        raise InputError(
            f"vehicle.position_m = {list(config.vehicle.position_m)} is the target's: they must differ"
        )
    # Each of these is built only for the error that it may raise.
    TrackerStage(config)
    if model == "loop":
        check_runnable(config, fast=True)
        check_before_start(config, transmit=False, dashboard_port=None)
        for stage in (EmulatedWorld, check_payload, ReceiverStage):
            stage(config)
