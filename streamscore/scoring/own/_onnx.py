"""``--model NET.onnx``, through ONNX Runtime. No library of custom operators is ever loaded."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._messages import EPOCH_S, STAGES
from streamscore.scoring.own._model import OwnModel
from streamscore.signal._resampling import RATE_HZ
from streamscore.storage._text import printable

_NUMBER_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_FATAL_ERRORS_ONLY = 4


def load_onnx(path: Path) -> OwnModel:
    session = _open(path)
    inputs = session.get_inputs()
    outputs = [each.name for each in session.get_outputs() if each.type in _NUMBER_TYPES]
    if len(inputs) != 1 or inputs[0].type not in _NUMBER_TYPES or not outputs:
        raise StreamscoreError(
            f"{path} must have one input and an output, both tensors of floats: wrap any other network in a "
            + naming("function, and give {model} python:MODULE:NAME.")
        )
    stated = session.get_modelmeta().custom_metadata_map
    try:
        rate_hz, window_s = float(stated.get("rate_hz", RATE_HZ)), float(stated.get("window_s", EPOCH_S))
        count = round(rate_hz * window_s)
    except (ValueError, OverflowError):
        raise StreamscoreError(f"In the metadata of {path}, rate_hz and window_s must be numbers.") from None
    shape = _input_shape(inputs[0].shape, count)
    if math.prod(shape) != count:
        raise StreamscoreError(
            f"{path} takes the shape {printable(str(inputs[0].shape))}, but {window_s:g} s of one lead at "
            f"{rate_hz:g} Hz are {count} samples: state rate_hz and window_s in its metadata."
        )

    def predict(samples_uv: Floats) -> Floats:
        given = samples_uv.astype(_NUMBER_TYPES[inputs[0].type]).reshape(shape)
        return _as_probabilities(session.run(outputs[:1], {inputs[0].name: given})[0].astype(np.float64))

    stages = [stage.strip() for stage in stated.get("stages", ",".join(STAGES)).split(",")]
    vars(predict).update(rate_hz=rate_hz, window_s=window_s, stages=stages)
    return OwnModel(predict, printable(path.name))


def _open(path: Path) -> Any:
    try:
        import onnxruntime
    except ImportError as error:
        raise StreamscoreError(f"{path} needs ONNX Runtime: pip install 'streamscore[onnx]'.") from error
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # The cores are the beds'.
    options.log_severity_level = _FATAL_ERRORS_ONLY
    try:
        return onnxruntime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
    except Exception as error:  # Its errors share no base class.
        reason = printable(" ".join(str(error).rpartition(" failed:")[2].split()), 200)
        raise StreamscoreError(f"ONNX Runtime cannot load {path}: {reason}") from error


def _input_shape(declared: list[Any], count: int) -> list[int]:
    """Axes of any length get 1, but the last of them gets the samples if no other axis holds them."""
    shape = [size if isinstance(size, int) else 1 for size in declared]
    free = [axis for axis, size in enumerate(declared) if not isinstance(size, int)]
    if free and math.prod(shape) == 1:
        shape[free[-1]] = count
    return shape


def _as_probabilities(values: Floats) -> Floats:
    """Networks are often exported without their final softmax."""
    if not np.isfinite(values).all() or (values.min() >= 0 and abs(values.sum() - 1) < 1e-3):
        return values
    odds: Floats = np.exp(values - values.max())
    return odds / float(odds.sum())
