"""`traffic-anomaly`'s decomposition and flags on hourly readings. A script for an environment that has that package.

    python traffic_anomaly_flags.py wide.parquet

It prints the seconds from its long DataFrame to its flags, and the process's peak resident memory in kB.
"""

import resource
import sys
import time

import pandas as pd
from traffic_anomaly import anomaly, decompose

if __name__ == "__main__":
    readings = pd.read_parquet(sys.argv[1]).rename_axis("time").melt(ignore_index=False, var_name="sensor")
    readings = readings.dropna().reset_index()
    began = time.perf_counter()
    # Its defaults, but for the step, and so five days' worth of samples in a window.
    parts = decompose(readings, "time", "value", ["sensor"], freq_minutes=60, min_rolling_window_samples=120)
    anomaly(parts, "time", "value", ["sensor"])
    print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
