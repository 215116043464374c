"""Tracks in, plans out."""

from hil.config import Config
from hil.pipeline.planner import build_planner
from hil.pipeline.topics import PLAN, TRACK, Message, Messages, event
from hil.planning.plan import Plan
from hil.runtime.node import Node, NodeContext
from hil.tracking.track import Track

_OUT_OF_REACH = (
    "planner.least_rate_bit_s can be had nowhere on the site at this height, so the planner ignores it: "
    "hil budget gives the link's range."
)


def plan_message(plan: Plan, track: Message[Track]) -> Message[Plan]:
    """It is as valid as its track, but for a search, which needs none."""
    return PLAN.message(plan, track.time_s, track.valid or plan.coverage is not None, track.epoch)


class PlannerNode(Node):
    """The last plan is all its state, so a replay can resume anywhere. `seq` 0 marks a fresh start."""

    def __init__(self, config: Config, previous: Plan | None = None) -> None:
        self._planner = build_planner(config)
        self._plan = previous
        self._told_of_rate = False

    def step(self, now_s: float, inbox: Messages) -> Messages:
        out: Messages = []
        for message in TRACK.among(inbox):
            before = self._plan
            self._plan = plan = self._planner.step(before, message.body, message.epoch)
            out.append(plan_message(plan, message))
            if plan.failed and not (before and before.failed):
                out.append(
                    event("error", "planner_failed", f"Braking: {plan.braking_reason}", message.time_s)
                )
            if plan.rate_out_of_reach and not self._told_of_rate:
                self._told_of_rate = True
                out.append(event("warning", "rate_out_of_reach", _OUT_OF_REACH, message.time_s))
        return out


def build(context: NodeContext) -> PlannerNode:
    return PlannerNode(context.config)
