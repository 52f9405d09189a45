from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as reference

from datamodules.split import Split
from tests.support import table
from zoo import Detection
from zoo.evaluation.metrics import evaluate
from zoo.evaluation.readings import reading_metrics


def detection(scores, labels):
    data = replace(table(scores), labels=labels)
    frame = data.to_frame()
    return Detection(data, frame, frame > 4, frame * 0, pd.Series(0.0, data.times), threshold=4)


@given(st.integers(0, 1000))
def test_metrics_match_scikit_learn_even_for_huge_and_tied_scores(seed):
    random = np.random.default_rng(seed)
    labels = np.append(random.random(200) < 0.2, [True, False])
    scores = (random.normal(size=202) + labels).round(1) * 1000 + 5000
    flags = scores > 5500
    assert reading_metrics(scores, flags, labels) == pytest.approx(
        {
            "precision": reference.precision_score(labels, flags),
            "recall": reference.recall_score(labels, flags),
            "f1": reference.f1_score(labels, flags),
            "roc_auc": reference.roc_auc_score(labels, scores),
            "average_precision": reference.average_precision_score(labels, scores),
        },
        abs=1e-6,
    )


def test_events_are_counted_by_hand():
    scores, labels = np.zeros((48, 1)), np.zeros((48, 1), dtype=bool)
    labels[5:10] = labels[20:23] = True
    scores[7] = scores[40] = 9
    figures = evaluate(detection(scores, labels))
    assert figures["recall"] == 1 / 8  # one hit does not stand for its whole event
    assert figures["event_recall"] == 0.5
    assert figures["detection_delay_minutes"] == 120
    assert figures["false_alarms_per_sensor_day"] == 0.5


def test_missing_readings_and_the_training_span_do_not_count():
    scores = np.array([[9, 9, 9, 9, 9, 9, np.nan, 0]]).T
    found = detection(scores, np.array([[0, 0, 0, 0, 1, 1, 1, 0]], dtype=bool).T)
    figures = evaluate(found, Split.by_time(found.data, val=0, test=0.5))
    assert (figures["f1"], figures["test_readings"]) == (1, 3)


def test_an_undefined_metric_says_why():
    figures = evaluate(detection(np.zeros((9, 1)), np.zeros((9, 1), dtype=bool)))
    assert figures["precision"] is figures["f1"] is figures["roc_auc"] is figures["event_recall"] is None
    assert figures["undefined"]["precision"] == "nothing is flagged"
    assert figures["undefined"]["f1"] == "no reading is labelled anomalous"
