import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from datamodules import TrafficData
from tests.support import traffic
from zoo.inputs.layout import Layout

FRAME = traffic(2, 10, gaps=0).to_frame().between_time("06:00", "22:00")


@given(st.sets(st.integers(0, len(FRAME) - 1), min_size=1))
def test_skipped_stamps_keep_the_time_of_day_in_phase(rows):
    layout = Layout.of(TrafficData.from_frame(FRAME))
    data = TrafficData.from_frame(FRAME)
    part = TrafficData(data.values[sorted(rows)], data.times[sorted(rows)], data.sensors, data.step)
    readings, placement = layout.arrange(part)
    hours = readings.slot(86400).numpy() - 6
    assert layout.cycle_steps == 17
    np.testing.assert_array_equal(hours, (hours[0] + np.arange(len(hours))) % 17)
    np.testing.assert_array_equal(placement.back(readings.values), part.values)
    assert readings.observed.sum() == part.observed.sum()
    assert readings.days == part.times.normalize().nunique()


def test_history_stands_before_new_data_and_never_in_place_of_it():
    data = traffic(2, 10, gaps=0)
    known = data.during(slice(200))
    layout = Layout.of(known)
    layout = Layout.from_state(layout.remembering(layout.arrange(known)[0], 50).to_state())
    np.testing.assert_array_equal(layout.arrange(data.during(slice(180, None)))[0].values, data.values[150:])
    early = data.during(slice(140, 160))
    assert len(layout.arrange(early, causal=True)[0]) == 20
    np.testing.assert_array_equal(layout.arrange(early, causal=False)[0].values, data.values[140:200])
