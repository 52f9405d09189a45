import pytest

from benchmarks.usual_week import NoModel, average_precision, configured
from datamodules import AnoLT


@pytest.fixture(scope="module")
def anolt(real):
    return AnoLT(path=str(real("anolt")))


@pytest.mark.parametrize(("name", "figure"), [("ht_rpca", 0.698), ("swtf", 0.603), ("lrdtl", 0.580)])
def test_the_configs_average_precision(name, figure, anolt):
    assert average_precision(name, anolt, **configured(name)) == pytest.approx(figure, abs=0.01)


def test_the_usual_week_with_no_model_is_ahead_of_them(anolt):
    assert average_precision(NoModel(usual_week=True, calibrated=True), anolt) == pytest.approx(0.720, abs=0.005)
