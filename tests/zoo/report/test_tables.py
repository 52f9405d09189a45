import pandas as pd

from datamodules.errors import printable
from zoo.report.tables import write_csv


def test_names_cannot_become_formulas_or_steer_a_terminal():
    write_csv(pd.DataFrame({"sensors": [["=1+1", "@x", "A-1"]], "peak": ["-2+3"], "value": [-2.5]}), "events.csv")
    assert pd.read_csv("events.csv").iloc[0].tolist() == ["'=1+1; '@x; A-1", "'-2+3", -2.5]
    assert printable("Süd\x1b[2J") == "Süd\\x1b[2J"
