"""Fits a small network on labelled.edf and labelled.txt, and exports it as network.onnx. Needs onnx.

Usage: python network.py, and then streamscore score FILE --model network.onnx
"""

import edfio
import numpy as np
import onnx
from scipy.signal import resample_poly
from sklearn.neural_network import MLPClassifier

# The first layer is fixed: the power of each 1 s frame at 1 to 30 Hz, averaged over the epoch.
turns = 2 * np.pi * np.outer(np.arange(100) / 100, np.arange(1, 31))
waves = np.hanning(100)[:, None] * np.hstack([np.cos(turns), np.sin(turns)])

eeg = edfio.read_edf("labelled.edf").signals[0]
samples_uv = resample_poly(eeg.data, 100, round(eeg.sampling_frequency))
frames = samples_uv[: len(samples_uv) // 3000 * 3000].reshape(-1, 30, 100)
labels = np.loadtxt("labelled.txt", dtype=str)[: len(frames)]
levels = np.log(((frames[labels != "?"] @ waves) ** 2).mean(axis=1))
centre = levels.mean(axis=0)
network = MLPClassifier((16,), alpha=3, max_iter=2000, random_state=0).fit(
    levels - centre, labels[labels != "?"]
)

model = onnx.parser.parse_model("""
    <ir_version: 8, opset_import: ["": 17]>
    stager (float[1, 3000] samples_uv) => (float[1, stages] logits) {
        shape = Constant <value = int64[3] {1, 30, 100}> ()
        frames = Reshape(samples_uv, shape)
        spectra = MatMul(frames, waves)
        squares = Mul(spectra, spectra)
        power = ReduceMean <axes = [1], keepdims = 0> (squares)
        levels = Log(power)
        centred = Sub(levels, centre)
        summed = Gemm(centred, weights0, bias0)
        hidden = Relu(summed)
        logits = Gemm(hidden, weights1, bias1)
    }""")
arrays = {"waves": waves, "centre": centre}
for layer in (0, 1):
    arrays |= {f"weights{layer}": network.coefs_[layer], f"bias{layer}": network.intercepts_[layer]}
for name, array in arrays.items():
    model.graph.initializer.append(onnx.numpy_helper.from_array(array.astype(np.float32), name))
onnx.helper.set_model_props(model, {"rate_hz": "100", "window_s": "30", "stages": ",".join(network.classes_)})
onnx.save(model, "network.onnx")
