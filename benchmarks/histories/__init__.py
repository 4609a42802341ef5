"""Model-based testing of the alarm path: random histories, checked against what truly happened.

`ward` drives the real box and station logic together. `reordering` drives one bed's alarm tracker with messages
that are repeated and out of order.
"""


def live_through(seeds: range) -> int:
    """Runs the reordering histories. Returns how many episodes there were."""
    from benchmarks.histories.reordering import live_through

    return live_through(seeds)
