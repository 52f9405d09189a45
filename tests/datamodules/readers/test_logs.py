import numpy as np
import pandas as pd
import pytest

from datamodules import InputError, Table, read
from datamodules.errors import TrafficWarning
from tests.datamodules.readers.corridor import LONG, SPEED, write

SENSORS = "sensor,km,lat,lon\nS1,10,50.00,7\nS2,12,50.02,7\nS3,14,50.04,7\n"
WANTED = [["2024-03-04 08:02:00", "2024-03-04 08:32:00", "S2"], ["2024-03-05 23:40:00", "2024-03-06 00:10:00", "S3"]]
ISO = "2024-03-04 08:02,2024-03-04 08:32,{}\n2024-03-05 23:40,2024-03-06 00:10,{}\n"


def labelled(text, encoding="utf-8", **options):
    log = write(text, "log.csv", encoding)
    return read(write(LONG, "a.csv"), graph=write(SENSORS, "sensors.csv"), labels=log, **options)


def rows(data):
    log = data.incidents
    return [[f"{start:%F %T}", f"{end:%F %T}", place] for start, end, place in log[["start", "end", "sensor"]].values]


@pytest.mark.parametrize(
    "text",
    [
        "start,end,sensor\n" + ISO.format("S2", "S3"),
        ISO.format("s2", "S3 speed"),
        "Reported,Cleared,Kilometre\n" + ISO.format(12.4, "13K+900"),
        "start,end,miles marker\n" + ISO.format(7.5, 8.7),
        "start,end,Latitude,Longitude\n" + ISO.format("50.021,7.001", "50.039,7"),
        "start,end,sensor,km\n" + ISO.format("S2,", ",14"),
        "Crashes\n\nID;Datum;Beginn;Ende;Zählstelle\n1;04.03.2024;08:02;08:32;S2\n2;05.03.2024;23:40;00:10;S3\n",
        "Date,Time,Duration (min),Station\n3/4/2024,8:02 AM,30,S2\n3/5/2024,11:40 PM,30,S3\n",
        "start,duration,sensor\n04/03/2024 08:02,0:30,S2\n05/03/2024 23:40,30 min,S3\n",
        "time,sensor\n2024-03-04 08:02,S2\n2024-03-05 23:40,S3\n",
        "start,sensor,lanes\n2024-03-04 08:02,S2,0\n2024-03-05 23:40,S3,1\n",
        "start,end,sensor\n2024-03-04T08:02+01:00,,S2\n2024-03-05T23:40+01:00,2024-03-06T00:10+01:00,S3\n",
        "start,end,sensor,label\n" + ISO.format("S2,1", "S3,1"),
    ],
)
def test_every_form_gives_the_same_log(text):
    data = labelled(text)
    assert rows(data) == WANTED
    assert data.labels.sum(axis=0).tolist() == [0, 0, 7, 7, 4, 4]


def test_other_formats_and_columns():
    log = pd.DataFrame(WANTED, columns=["start", "end", "sensor"]).assign(queue_km=[1.5, None], what=["café", "b"])
    data = labelled(log, "utf-16")
    assert (rows(data), data.incidents["queue_km"][0], data.incidents["what"][0]) == (WANTED, 1.5, "café")
    log.astype({"start": "datetime64[s]", "end": "datetime64[s]"}).to_parquet("log.parquet")
    assert rows(Table("a.csv", labels="log.parquet").load()) == WANTED


def test_a_log_in_utc_follows_the_readings_clock():
    data = labelled("start,sensor\n2024-03-04T07:02Z,S2\n2024-03-05T22:40Z,S3\n", timezone="Europe/Paris")
    assert rows(data) == WANTED


def test_several_sensors_in_a_cell():
    data = labelled("start,end,sensors\n" + ISO.format('"S1, S2"', "S2 S3"))
    assert data.incidents["sensor"].tolist() == ["S1", "S2", "S2", "S3"]


def test_rows_that_match_nothing_are_counted():
    text = "start,end,sensor,km\n" + ISO.format("S2,", "X,") + ISO.format(",80", ",") + "2023-01-01 10:00,,S1,\n"
    with pytest.warns(TrafficWarning, match="4 of the 5 rows.*'X'.*no sensor covers.*no place.*outside"):
        assert "matched nothing" in labelled(text).notes.remarks[-1]
    with pytest.raises(InputError, match="No row of log.csv matches.*'X'"):
        labelled("start,end,sensor\n" + ISO.format("X", "Y"))
    with pytest.raises(InputError, match="give those of the sensors with `graph`"):
        read("a.csv", labels=write("start,end,km\n" + ISO.format(1, 2), "log.csv"))


def test_a_milepost_needs_its_carriageway():
    graph = write("sensor,road,dir,postmile\nS1,5,N,10\nS2,5,S,10.2\nS3,5,S,8\n", "sensors.csv")
    log = write("start,end,route,direction,postmile\n" + ISO.format("I-5,southbound,10", "I-5,,10"), "log.csv")
    with pytest.warns(TrafficWarning, match="both carriageways"):
        assert rows(read(write(LONG, "a.csv"), graph=graph, labels=log)) == WANTED[:1]


def test_a_reports_marks():
    marks = ISO.format("S2 speed,incident,right", "S3,incident,right") + ISO.format(
        "S2 flow,incident,right", "S1,incident,wrong"
    )
    data = labelled("start,end,sensor,kind,verdict\n" + marks + ISO.format("S1,outage,right", "S1,holiday,wrong"))
    assert rows(data) == WANTED
    assert any(remark.startswith("3 of the 6 marks") for remark in data.notes.remarks)


def test_marks_stay_marks():
    marks = (SPEED > 90).astype(int)
    long = marks.stack().rename_axis(["time", "sensor"]).rename("incident").reset_index()
    for table in (marks, long, long[long["incident"] == 1], long.assign(end=long["time"] + pd.Timedelta("5min"))):
        data = labelled(table)
        assert data.incidents is None
        np.testing.assert_array_equal(data.labels, marks.to_numpy().repeat(2, axis=1))
