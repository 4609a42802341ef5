"""Model-based testing of the alarm path: random histories, checked against what truly happened.

`ward` drives the real box and station logic together, through a `broker`, with `nurses`, `corrections` and `faults`.
`invariants` and `ledger` judge it. `reordering` drives one bed's alarm tracker with messages
that are repeated and out of order.
"""


def run_reordered(seeds: range) -> int:
    """Runs the reordering histories. Returns how many episodes there were."""
    from benchmarks.histories.reordering import run_reordered

    return run_reordered(seeds)
