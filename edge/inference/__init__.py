"""One Network interface, on ONNX Runtime or TensorRT."""
