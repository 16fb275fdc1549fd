"""Sleep models that the user brings: Python code, or an ONNX file."""
