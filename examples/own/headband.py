"""Plays night.edf as a headband would send it. Usage: streamscore run python:headband:chunks"""

from time import sleep

import edfio

eeg = edfio.read_edf("night.edf").signals[0]


def chunks():
    samples_uv = eeg.data
    for start in range(0, len(samples_uv), 32):
        sleep(32 / eeg.sampling_frequency)  # Your device's own read goes here.
        yield samples_uv[start : start + 32]


chunks.rate_hz = eeg.sampling_frequency
