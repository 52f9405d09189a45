import numpy as np
import pytest

from datamodules import InputError, read
from datamodules.errors import TrafficWarning
from tests.datamodules.readers.corridor import IDS, LONG, SPEED, write

CHAIN = [[0, 1], [1, 2]]


@pytest.mark.parametrize("readings", [LONG, SPEED, SPEED.add_suffix(" speed")], ids=["both", "wide", "headed"])
@pytest.mark.parametrize(
    "text",
    [
        "sensor,upstream\nS1,\nS2,S1\nS3,S2\n",
        "Stations of the A1\n\nStation ID;Next station\nS3;-\nS2;S3\nS1;S2\n",
        "from,to\nS1,S2\nS2,S3\n",
        "road,from,to,length\nA1,S1,S2,4\nA1,S2,S3,5\n",
        "0,1,0\n0,0,1\n0,0,0\n",
        "id,km_from,km_to\nS2,8,4\nS1,9.5,8\nS3,4,1\n",
        "sensor;km\nS1;1,250\nS3;10\nS2;2,5\n",
        "ID\tFwy\tDir\tState_PM\tAbs_PM\nS1\t5\tS\t1\t30\nS2\t5\tS\tR2\t20\nS3\t5\tS\t3\t10\n",
        "sensor,milepost,direction\nS1,9,decreasing\nS2,8,decreasing\nS3,7,decreasing\n",
    ],
)
def test_every_form_gives_the_same_direction(text, readings):
    assert read(write(readings, "a.csv"), graph=write(text, "sensors.csv")).sites.downstream.tolist() == CHAIN


def test_mileposts_their_unit_and_what_was_assumed():
    table = write("sensor,road,direction,milepost\nS1,I-5,NB,1\nS2,I-5,Northbound,3\nS3,I-5,SB,2\n", "sensors.csv")
    data = read(write(LONG, "a.csv"), graph=table)
    assert data.sites.downstream.tolist() == [[0], [1]]
    assert (data.mileposts.unit, data.sites.mileposts.roads) == ("mi", ("I-5 (N)", "I-5 (N)", "I-5 (S)"))
    assert data.mileposts.ends[:, 0].tolist() == [1, 1, 3, 3, 2, 2]
    assert any("north or east" in remark for remark in data.notes.remarks)


@pytest.mark.parametrize(("column", "cells"), [("km", [1, 2.5, 4]), ("upstream", ["", "S1", "S2"])])
def test_a_long_table_may_say_it_itself(column, cells):
    data = read(write(LONG.assign(**{column: cells * 576}), "a.csv"))
    assert (len(data.sensors), data.sites.downstream.tolist()) == (6, CHAIN)


def test_coordinates_name_places_or_columns():
    by_place = write("sensor,lat,lon\n" + "".join(f"{name},5{n},7\n" for n, name in enumerate(IDS)), "at.csv")
    assert read(write(LONG, "a.csv"), coordinates=by_place).coordinates[:, 0].tolist() == [50, 50, 51, 51, 52, 52]
    graph = read("a.csv", graph=write("from,to\nS1 flow,S2 speed\n", "edges.csv")).graph
    np.testing.assert_array_equal(graph.edge_index, [[0], [3]])


def test_sensors_that_a_table_lacks():
    with pytest.warns(TrafficWarning, match="leaves out the sensors 'S3'"):
        read(write(LONG, "a.csv"), graph=write("sensor,km\nS1,1\nS2,2\n", "sensors.csv"))
    with pytest.raises(InputError, match="names none"):
        read("a.csv", graph=write("sensor,km\nX,1\nY,2\n", "sensors.csv"))
