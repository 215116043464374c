"""Warns with the likely cause while there is no track."""

import math

from hil.config import Config
from hil.pipeline.diagnosis import Diagnosis
from hil.pipeline.messages import NO_TRACK_PREFIX
from hil.pipeline.topics import TRACK, Messages, event
from hil.runtime.node import Node, NodeContext

# A new cause is told after the first time, and the same one after the second.
_SOONEST_S, _AGAIN_S = 2.0, 15.0


class DiagnosisNode(Node):
    def __init__(self, config: Config) -> None:
        self._diagnosis = Diagnosis(config)
        self._told, self._told_s = "", -math.inf

    def step(self, now_s: float, inbox: Messages) -> Messages:
        out: Messages = []
        for message in inbox:
            self._diagnosis.observe(message)
            if message.topic != TRACK.name:
                continue
            if message.body.confirmed:
                self._told = ""
            try:
                kind, cause = self._diagnosis.cause(message.body)
            except (ArithmeticError, TypeError, ValueError) as error:  # a user's receiver can report anything
                kind, cause = "unknown", f"the receiver's conditions make no sense ({error})"
            if kind and message.time_s - self._told_s >= (_AGAIN_S if kind == self._told else _SOONEST_S):
                self._told, self._told_s = kind, message.time_s
                out.append(event("warning", NO_TRACK_PREFIX + kind, f"No track: {cause}.", message.time_s))
        return out


def build(context: NodeContext) -> Node:
    return DiagnosisNode(context.config)
