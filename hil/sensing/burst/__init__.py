"""The receiver for the long bursts of a real front end, from samples to compact echoes.

`receiver` takes a burst through the other modules, in this order:

    comb → alignment → calibration → cancellation → lines → detection → tag, weak_tag
                                                  ↘ space_time, for an untagged target from the air

`airframe` is a part of the cancellation, and `altimeter` measures the height. `gate`, `grid`, `cfar` and
`ground` describe what is searched. No burst of a run passes through `reflector`, which measures a
calibration, or `forecast`, which serves the planner.
"""
