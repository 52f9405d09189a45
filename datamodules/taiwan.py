"""A carriageway of a Taiwanese freeway, with the control centres' log of crashes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datamodules.data import TrafficData
from datamodules.errors import require
from datamodules.graphs import Graph
from datamodules.places import Mileposts
from datamodules.public import Dataset, PublicDataModule, find
from datamodules.split import Split


class Taiwan(PublicDataModule):
    """Speeds and flows between the toll gantries of a freeway in Taiwan, with a log of crashes.

    Unless `test` is given, the last calendar month is the test span. There is no validation span unless `val` is.
    """

    dataset = Dataset("Taiwan freeway", readings=("speed.parquet",))

    def load(self) -> TrafficData:
        speed = self.locate()
        flow, segments, log = (find(speed.parent, [name]) for name in ("flow.parquet", "segments.csv", "crashes.csv"))
        frames = {name: self.read(Path(file)).to_frame() for name, file in (("speed", speed), ("flow", flow)) if file}
        pairs = [(place, name) for place in frames["speed"] for name in frames if place in frames[name]]
        data = TrafficData.from_frame(pd.DataFrame({f"{place} {name}": frames[name][place] for place, name in pairs}))
        places, quantities = zip(*pairs, strict=True)
        data = replace(data, places=places, quantities=quantities, country="TW")
        if segments:
            table, ids = pd.read_csv(segments, index_col="sensor"), pd.Index(data.sites.ids)
            edges = np.stack([ids.get_indexer(table["upstream"]), ids.get_indexer(table.index)])
            graph = data.sites.over_columns(Graph.from_edges(edges[:, (edges >= 0).all(axis=0)], len(ids)))
            posts = Mileposts(table[["km_from", "km_to"]].to_numpy(float), tuple(table["road"]))
            data = replace(data, graph=graph, mileposts=posts.select(table.index.get_indexer(list(places))))
        return data.with_incidents(pd.read_csv(log, parse_dates=["start", "end"])) if log else data

    def divide(self, data: TrafficData) -> Split:
        test = self.test
        if test is None:
            test = float(np.mean((data.times.year == data.times[-1].year) & (data.times.month == data.times[-1].month)))
            require(test < 1, "The data lies within one month, so give the share to test on with `--data.test`.")
        return Split.by_time(data, self.val or 0.0, test)
