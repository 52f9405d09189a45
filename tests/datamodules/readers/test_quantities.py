import numpy as np
import pandas as pd
import pytest

from datamodules import Graph, InputError, TrafficData, read
from datamodules.readers.summary import describe
from tests.datamodules.readers.corridor import FLOW, IDS, LONG, SPEED, write

MELTED = LONG.melt(["time", "sensor"], var_name="measure")


def folder():
    write("sensor,upstream\nS1,\nS2,S1\nS3,S2\n", "all/sensors.csv")
    write("from,to,cost\nS1,S2,5\nS2,S3,7\n", "all/links.csv")
    write("start,end,sensor,lanes\n2024-03-04 08:02,2024-03-04 08:31,S2,1\n", "all/police.csv")
    np.save("all/adj.npy", np.eye(3))
    write(SPEED, "all/speed.csv"), write(FLOW, "all/flow.csv")
    return "all"


FORMS = {
    "S1 flow": lambda: write(LONG, "a.csv"),
    "S1 Volume": lambda: write(LONG.rename(columns={"flow": "Volume", "speed": "Avg Speed (mph)"}), "a.csv"),
    "S1_flow": lambda: write(FLOW.add_suffix("_flow").join(SPEED.add_suffix(" speed (km/h)")), "a.csv"),
    "Flow S1": lambda: write(FLOW.add_prefix("Flow ").join(SPEED.add_prefix("Speed ")), "a.csv"),
    "S1 | flow": lambda: write(MELTED, "a.csv"),
    "flow S1": folder,
    "S1 speed": lambda: [write(SPEED, "i5_speeds.csv"), write(FLOW[IDS[::-1]], "counts.csv")],
    "S2 speed": lambda: [
        write(LONG.drop(columns=other), f"{n}.csv") for n, other in zip("ab", ("flow", "speed"), strict=True)
    ],
    "S1 | speed": lambda: [
        write(rows.drop(columns="measure"), f"{name}.csv") for name, rows in MELTED.groupby("measure")
    ],
}


@pytest.mark.parametrize("an_id", FORMS)
def test_every_form_gives_the_same_places_and_quantities(an_id):
    data = read(FORMS[an_id]())
    assert an_id in data.sensors
    assert (sorted(data.sites.ids), len(data.sensors)) == (IDS, 6)
    for quantity, table in (("speed", SPEED), ("flow", FLOW)):
        np.testing.assert_array_equal(data.values[:, data.sites.column(quantity)], table[list(data.sites.ids)])


def test_graphs_and_logs_in_a_folder_are_passed_over():
    assert sum("passed over" in remark for remark in read(folder()).notes.remarks) == 4


def test_readings_with_a_start_and_an_end_are_no_log():
    rows = LONG.drop(columns="speed").rename(columns={"time": "start", "flow": "n"})
    rows.insert(1, "end", rows["start"] + pd.Timedelta("5min"))
    np.testing.assert_array_equal(read([write(rows[:600], "a.csv"), write(rows[600:], "b.csv")]).values, FLOW)


def test_a_single_site_takes_totals_over_lanes():
    columns = {"Lane 1 Flow": FLOW.S1, "Lane 2 Flow": FLOW.S2, "Flow": FLOW.S3, "Speed (mph)": SPEED.S1}
    data = read(write(pd.DataFrame(columns), "site.csv"))
    assert (data.sensors, data.places) == (("Flow", "Speed (mph)"), ("site", "site"))


@pytest.mark.parametrize(
    ("name", "quantities"),
    [("uk_webtris_midas_m25.csv", ("flow", "speed")), ("paris_comptages_convention.csv", ("flow", "occupancy"))],
)
def test_real_exports_are_read_whole(real, name, quantities):
    data = read(real(f"exports/{name}"))
    assert (data.quantities, len(data.sites)) == (quantities, 1)


def test_one_quantity_is_named_by_its_column_its_file_or_the_option():
    seconds = LONG.drop(columns="speed").rename(columns={"flow": "travel_time_seconds"})
    assert set(read(write(seconds, "counts.csv")).quantities) == {"travel time"}
    data = read(write(FLOW, "occupancy.csv"))
    assert (data.sensors, data.places, set(data.quantities)) == (tuple(IDS), None, {"occupancy"})
    assert read(write(FLOW, "traffic.csv")).quantities is None
    assert set(read("traffic.csv", quantity="travel_time").quantities) == {"travel time"}
    with pytest.raises(InputError, match="`quantity` must be"):
        read("traffic.csv", quantity="noise")
    with pytest.raises(InputError, match="of one kind"):
        read(write(LONG, "a.csv"), quantity="speed")


def test_inspect_says_places_and_quantities():
    lines = dict(describe(read(write(LONG, "a.csv"))))
    assert (lines["places"][:2], lines["quantities"], lines["direction"]) == ("3:", "flow (3), speed (3)", "not known")


def test_a_frame_with_places():
    data = TrafficData.from_frame(
        SPEED.join(FLOW.add_suffix("q")),
        places=IDS * 2,
        quantities=["speed"] * 3 + ["flow"] * 3,
        graph=Graph.from_edges(np.array([[0], [1]]), 3),
        labels=SPEED > 90,
    )
    assert data.sites.downstream.tolist() == [[0], [1]]
    np.testing.assert_array_equal(data.labels, np.tile(SPEED > 90, 2))
