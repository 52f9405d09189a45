"""Three sensors along a road, with speeds and flows."""

from pathlib import Path

import numpy as np
import pandas as pd

IDS = ["S1", "S2", "S3"]
TIMES = pd.date_range("2024-03-04", periods=576, freq="5min", name="time")
SPEED, FLOW = (
    pd.DataFrame(np.random.default_rng(low).integers(low, 2 * low, (576, 3)).astype(float), TIMES, IDS)
    for low in (50, 200)
)
LONG = pd.concat({"flow": FLOW.stack(), "speed": SPEED.stack()}, axis=1).rename_axis(["time", "sensor"]).reset_index()


def write(content, name, encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=content.index.name is not None)
    Path(name).write_text(content, encoding)
    return name
