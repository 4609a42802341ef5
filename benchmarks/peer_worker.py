"""Runs in open-rppg's own environment: faces from an .npz in, its rate and quality for each second out, as JSON."""

import json
import sys
import time

import numpy as np

if __name__ == "__main__":
    import rppg

    model, window_s = rppg.Model("FacePhys.rlap"), float(sys.argv[1])
    for path in sys.argv[2:]:
        clip = np.load(path)
        faces, times_s = clip["faces"], clip["times_s"]
        started_s = time.process_time()
        with model:
            for face, time_s in zip(faces, times_s, strict=True):
                model.update_face(face, float(time_s))
        found = {
            end: model.hr(end - window_s, end, return_hrv=False) for end in range(7, round(times_s[-1] + 0.5))
        }
        seconds = {
            end: [each["hr"], float(each["SQI"])] for end, each in found.items() if each and each["hr"]
        }
        print(json.dumps({"seconds": seconds, "processor_s": time.process_time() - started_s}))
