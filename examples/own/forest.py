"""A random forest on streamscore's features. Usage: streamscore score FILE --model python:forest:predict"""

import edfio
import numpy as np
from sklearn.ensemble import RandomForestClassifier

from streamscore.features import compute_features

eeg = edfio.read_edf("labelled.edf").signals[0]
rows = np.column_stack([*compute_features(eeg.data, eeg.sampling_frequency).values()])
labels = np.loadtxt("labelled.txt", dtype=str)[: len(rows)]
forest = RandomForestClassifier(random_state=0).fit(rows[labels != "?"], labels[labels != "?"])


def predict(samples_uv):
    row = np.column_stack([*compute_features(samples_uv, 100).values()])
    return dict(zip(forest.classes_, forest.predict_proba(row)[0], strict=True))
