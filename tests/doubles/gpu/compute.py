"""ONNX Runtime behind a pipe, so that the doubles need no package in the worker's own Python."""

import pickle
import sys

import numpy as np
import onnxruntime

sessions = {}
while True:
    try:
        key, model, data = pickle.load(sys.stdin.buffer)
    except EOFError:
        break
    if model is not None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        sessions[key] = onnxruntime.InferenceSession(model, options)
    ends = sessions[key].get_inputs()[0], sessions[key].get_outputs()[0]
    kinds = [(end.name, tuple(end.shape), "float16" if "16" in end.type else "float32") for end in ends]
    answer = kinds
    if data is not None:
        batch = np.frombuffer(data[0], kinds[0][2]).reshape(kinds[0][1])
        answer = (sessions[key].run(None, {kinds[0][0]: batch})[0] * data[1]).tobytes()
    pickle.dump(answer, sys.stdout.buffer, 3)
    sys.stdout.buffer.flush()
