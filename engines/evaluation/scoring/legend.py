"""What each of the report's columns means."""

from edge.reporting.table import Rows
from engines.evaluation.scoring.rules import MAX_LEAD_S, MERGE_S, ScoringRules

_TERMS = {
    "Events": (
        "By the reference's rates: {rules.min_event_s:g} s or more beyond a limit of the heart rate, with "
        "dips up to {merge_s} s apart as one; or a pause in breathing of the bed's limit, or of 10 s with a"
        " bradycardia. Or else each alarm in the monitor's log."
    ),
    "Caught, missed": (
        "Whether the camera's alarm stood within {rules.tolerance_s:g} s of the event, having begun at most"
        " {lead_s} s before it. Bradycardia and lost pulse answer for each other. An event while the box "
        "was silent is missed."
    ),
    "Sensitivity": ("Caught, of the events."),
    "False, PPV": (
        "The camera's alarms that met no event; and the positive predictive value, the share of its alarms "
        "that did."
    ),
    "False a day": ("For each 24 hours at one cot with readings, a reference and that alarm on."),
    "Delay": (
        "The median time from the reference's crossing of the limit, or its logged alarm, to the camera's "
        "alarm."
    ),
    "Watched": (
        "The share of the time in which that alarm could have been raised: its vital was read, outside "
        "standby, with its alarms on."
    ),
    "Not judged": (
        "Alarms while the reference had no reading, or at a dip too short to be an event. They are neither "
        "true nor false."
    ),
    "Alarms off": (
        "Events in standby, or with that vital's alarms switched off. They are neither caught nor missed."
    ),
    "Reference, camera": ("In a list: the lowest rate of each, or for a tachycardia the highest."),
    "Flags": (
        "Why the camera gave no rate, with the seconds of each. no_data: the station has nothing from the "
        "box."
    ),
    "Seconds, reported": ("All from 10 s on, and the share of them with a rate."),
    "Readable": ("The share in which breathing or a pause could be seen."),
    "MAE, RMSE, r, bias": (
        "Mean absolute and root-mean-square error, Pearson's correlation and mean error, over the seconds "
        "with both a rate and a reference."
    ),
    "Limits": ("Bland–Altman's: the bias ± 1.96 standard deviations."),
    "Interval holds, width": (
        "How often the camera's 95% interval holds the reference, and its median width."
    ),
    "SNR, TMC": ("The pulse wave's signal-to-noise ratio and template-match correlation. They need video."),
    "Delay found, applied": ("By how much the reference lags the camera, and by how much it was shifted."),
    "95% bounds": (
        "A bootstrap over infants, which needs two or more and is too narrow with few. An alarm's are never"
        " narrower than the exact binomial or Poisson bounds."
    ),
    "Night": ("From {dusk:02d}:00 to {dawn:02d}:00, local time."),
}


def legend(rules: ScoringRules) -> Rows:
    dusk, dawn = rules.night_hours
    values = {"rules": rules, "merge_s": MERGE_S, "lead_s": MAX_LEAD_S, "dusk": dusk, "dawn": dawn}
    return [["Term", "Meaning"], *([term, words.format(**values)] for term, words in _TERMS.items())]
