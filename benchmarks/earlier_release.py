"""Each stage's cost against an earlier release's, taking turns within one run."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.page import Skipped
from edge.reporting.table import markdown

_ROUNDS = 7
_MEASURE = """
import json, cv2
from benchmarks.ratios import stages_ms
from edge.simulator.cot import Cot
from edge.simulator.film import film
cv2.setNumThreads(1)
print(json.dumps(stages_ms(list(film(Cot(seed=1), 42)))))
"""


def earlier_release() -> str:
    earlier = os.environ.get("NICU_EDGE_EARLIER")
    if not earlier or not Path(earlier, "benchmarks", "ratios.py").is_file():
        raise Skipped("Set NICU_EDGE_EARLIER to a checkout of release 0.2.")
    rounds = [
        [_stages_ms(each) for each in (Path(earlier), Path(__file__).parent.parent)] for _ in range(_ROUNDS)
    ]
    rows = [["ms for each second of calm video", "Release 0.2", "Now", "Ratio"]]
    for stage in ("scene", "breathing", "all"):
        then, now = np.array([[each[stage] for each in pair] for pair in rounds]).T
        rows.append(
            [stage, f"{np.median(then):.1f}", f"{np.median(now):.1f}", f"{np.median(now / then):.2f}"]
        )
    return markdown(rows)


def _stages_ms(checkout: Path) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return dict(
        json.loads(subprocess.check_output([sys.executable, "-c", _MEASURE], cwd=checkout, env=environment))
    )
