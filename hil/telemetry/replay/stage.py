"""One node of a replay: it gives the node the inputs that it really had, and compares the outputs."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from hil.pipeline.topics import Message

# A message of any topic.
AnyMessage = Message[Any]
# From the node's last output, an input and the logged output, to the new output, if there is one.
Step = Callable[[Any, AnyMessage, AnyMessage | None], AnyMessage | None]


class Stage:
    """An exact stage repeats the node's drops and restarts. Any other one takes every input, in one go.

    Inputs and logged outputs each come in the order of their epochs, but either may be ahead.
    """

    def __init__(
        self,
        step: Step,
        differences: Callable[[Any, Any], tuple[float, ...]],
        exact: bool,
        has_state: bool = True,
        patience: int = 40,
    ) -> None:
        """`patience` is how many messages may wait for their partners."""
        self._step, self._differences = step, differences
        self._exact, self._has_state, self._patience = exact, has_state, patience
        self._inputs: deque[AnyMessage] = deque()
        self._logged: deque[AnyMessage] = deque()
        self._state: Any = None
        self._next_seq = 0
        self.computed = 0
        self.copied = 0  # outputs taken from the log, which lacks what they were made from
        self.largest: tuple[float, ...] | None = None  # of the differences from the logged outputs

    def add_input(self, message: AnyMessage) -> list[AnyMessage]:
        self._inputs.append(message)
        return self._outputs(self._patience)

    def add_logged(self, message: AnyMessage) -> list[AnyMessage]:
        self._logged.append(message)
        return self._outputs(self._patience)

    def finish(self) -> list[AnyMessage]:
        return self._outputs(patience=0)

    def _outputs(self, patience: int) -> list[AnyMessage]:
        run = self._repeat if self._exact else self._run_freely
        return [output for cause, logged in self._pairs(patience) if (output := run(cause, logged))]

    def _pairs(self, patience: int) -> Iterator[tuple[AnyMessage | None, AnyMessage | None]]:
        inputs, logged = self._inputs, self._logged
        while (inputs and logged) or len(inputs) + len(logged) > patience:
            epoch = min(queue[0].epoch for queue in (inputs, logged) if queue)
            cause, effect = (q.popleft() if q and q[0].epoch == epoch else None for q in (inputs, logged))
            yield cause, effect

    def _repeat(self, cause: AnyMessage | None, logged: AnyMessage | None) -> AnyMessage | None:
        if logged is None:
            return None  # the node never had this input, or the gap in `seq` will tell otherwise
        state_known = not self._has_state or logged.seq in (0, self._next_seq)
        self._next_seq = logged.seq + 1
        previous = None if logged.seq == 0 else self._state
        output = self._compute(previous, cause, logged) if cause and state_known else None
        self.copied += output is None
        self._state = (output or logged).body
        return replace(logged, body=output.body, valid=output.valid) if output else logged

    def _run_freely(self, cause: AnyMessage | None, logged: AnyMessage | None) -> AnyMessage | None:
        if cause is None or not (output := self._compute(self._state, cause, logged)):
            return None
        self._state = output.body
        return replace(output, source="replay", seq=self.computed - 1, sent_s=(logged or cause).sent_s)

    def _compute(self, previous: Any, cause: AnyMessage, logged: AnyMessage | None) -> AnyMessage | None:
        output = self._step(previous, cause, logged)
        self.computed += output is not None
        if output and logged:
            differences = self._differences(output.body, logged.body)
            # Written so that a NaN wins, which max() would let pass as no difference.
            self.largest = tuple(
                old if old != old or new <= old else new
                for new, old in zip(differences, self.largest or differences, strict=True)
            )
        return output
