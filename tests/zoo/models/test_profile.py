import numpy as np
import pytest

from tests.support import fit, traffic


@pytest.mark.parametrize(
    ("period", "days", "kind"),
    [
        ("day", 21, lambda day: day * 0),
        ("week", 21, lambda day: day),
        ("auto", 21, lambda day: day >= 5),
        ("auto", 35, lambda day: day),
    ],
)
def test_the_profile_is_the_median_of_like_times(period, days, kind):
    data = traffic(days=days, gaps=0)
    medians = data.to_frame().groupby([kind(data.times.day_of_week), data.times.hour]).transform("median")
    np.testing.assert_allclose(fit("profile", data, period=period).detect(data).expected, medians)


def test_calm_data_is_left_alone_and_incidents_are_not():
    calm, busy = traffic(days=42, incidents_per_day=0), traffic(days=42, incidents_per_day=0.5)
    assert fit("profile", calm).detect(calm).flags.mean(axis=None) < 0.005
    assert fit("profile", busy).detect(busy).flags.to_numpy()[busy.labels].mean() > 0.7
