"""Simulated data, written in the layouts of the public datasets."""

import pickle

import h5py
import numpy as np
import pandas as pd
from scipy.io import savemat

from tests.support import traffic


def write_hdf5(path, frame, key="df"):
    ids = np.array(frame.columns, dtype="S")
    with h5py.File(path, "w") as file:
        group = file.create_group(key)
        group["axis0"] = group["block0_items"] = ids
        group["axis1"] = frame.index.to_numpy().astype("datetime64[ns]").astype(np.int64)
        group["axis1"].attrs["kind"] = np.bytes_("datetime64")
        group["block0_values"] = frame.to_numpy()
    return path


def metr_la(folder, days=9):
    data = traffic(5, days, "5min", quantity="speed")
    frame = data.to_frame().fillna(0)
    frame.index = pd.date_range("2012-05-01", periods=len(frame), freq="5min")
    ids = list(data.sensors)
    graph = [ids, {name: position for position, name in enumerate(ids)}, data.graph.adjacency().toarray()]
    (folder / "adj_mx.pkl").write_bytes(pickle.dumps(graph, protocol=2))
    places = pd.DataFrame({"sensor_id": ids, "latitude": data.coordinates[:, 0], "longitude": data.coordinates[:, 1]})
    places.to_csv(folder / "graph_sensor_locations.csv", index_label="index")
    return write_hdf5(folder / "metr-la.h5", frame)


def pems(folder, days=9):
    flow, speed = (traffic(5, days, "5min", quantity=quantity, gaps=0) for quantity in ("flow", "speed"))
    np.savez(folder / "PEMS08.npz", data=np.stack([flow.values, flow.values / 1000, speed.values], axis=2))
    pd.DataFrame(flow.graph.edge_index.T, columns=["from", "to"]).assign(cost=300.0).to_csv(
        folder / "PEMS08.csv", index=False
    )
    return folder / "PEMS08.npz"


def seattle(folder, days=9):
    data = traffic(5, days, "5min", quantity="speed")
    np.savez(folder / "tensor.npz", np.nan_to_num(data.values).T.reshape(5, days, 288))
    np.save(folder / "Loop_Seattle_2015_A.npy", data.graph.adjacency().toarray())
    return folder / "tensor.npz"


def metro(folder, days=9):
    counts = traffic(5, days, "10min", gaps=0).values.T.reshape(5, days, 144)
    savemat(folder / "tensor.mat", {"tensor": counts[:, :, 36:].astype(np.uint16)})
    return folder / "tensor.mat"


def atd(folder, days=140):
    traffic(8, days).to_frame().to_parquet(folder / "hourly.parquet")
    return folder / "hourly.parquet"


def challenge(path, data, rates, seed=0):
    """The organisers' long Parquet file. Returns its rows."""
    steps, sensors = data.values.shape
    rows = pd.DataFrame(
        {
            "Timestamp": data.times.strftime("%m/%d/%Y %H:%M:%S").repeat(sensors),
            "ID": np.tile(np.arange(sensors) + 100, steps),
            "TotalFlow": data.values.ravel(),
            "Fraction_Observed": np.tile(np.resize(rates, sensors), steps),
            "Latitude": np.tile(data.coordinates[:, 0], steps),
            "Longitude": np.tile(data.coordinates[:, 1], steps),
            "Anomaly": data.labels.ravel(),
        }
    )
    rows["Observed"] = (np.random.default_rng(seed).random(len(rows)) < rows["Fraction_Observed"]).astype(int)
    rows.to_parquet(path)
    return rows


def table(folder, days=21):
    traffic(5, days).to_frame().to_csv(folder / "counts.csv")
    return folder / "counts.csv"
