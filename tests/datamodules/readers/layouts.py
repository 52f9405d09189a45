"""A known table, written in a layout that a seed picks, with odd names and columns that are no traffic."""

from typing import NamedTuple

import numpy as np
import pandas as pd

PLACES = [
    "Elm Park Station",
    "Snow Hill",
    "Wind Street",
    "Côte Süd",
    "Flag Lane",
    "Traffic Circle",
    "Link Road",
    "Zone 4",
]
PLACES += ["가람", "Old Bridge", "A1 (north)", "Quality Street", "Temple Way", "Counter Lane", "Day Street", "Loop 7"]
SENSOR_HEADINGS = ["sensor", "Detector ID", "Count Point Id", "역명", "CP", "where", "Messpunkt", "name", "k"]
DEVICE_HEADINGS = ["lane", "gate", "Richtung", "SCP", "q"]
VALUE_HEADINGS = ["flow", "Volume", "승차", "x", "AllMotorVehicles", "n_bikes", "Site total", "value"]
TIME_HEADINGS = ["time", "Read Date", "when", "Zeitpunkt"]


class Written(NamedTuple):
    """`answers` are the options that a user who knows the file would give, if an error asked for them."""

    rows: pd.DataFrame
    truth: pd.DataFrame
    options: dict
    answers: dict


def write(seed):
    random = np.random.default_rng(seed)
    layout = random.choice([wide, wide, long, long, long, slots, trips])
    return layout(random)


def pick(random, choices):
    return choices[random.integers(len(choices))]


def traffic(random, ids, step=None, days=None):
    step = step or pick(random, ["15min", "1h", "1h", "4h", "1D"])
    count = 24 * days if days else random.integers(30, 120)
    times = pd.date_range("2023-05-15", periods=count, freq=step)
    shape = 1.2 + np.sin((times.hour.to_numpy() - 8) / 24 * 2 * np.pi)
    level = pick(random, [4, 60, 900]) * random.uniform(0.5, 2, len(ids))
    return pd.DataFrame(random.poisson(shape[:, None] * level).astype(float), times, ids)


def names(random):
    count = random.integers(2, 9)
    ids = pick(
        random, [PLACES, [f"S{n}" for n in range(20)], list(map(str, range(1, 12))), list(map(str, range(401, 999)))]
    )
    return random.choice(ids, count, replace=False).tolist()


def with_decoys(random, rows, time, sensor=None):
    """In random places among the columns."""
    count, moment = len(rows), pd.factorize(time)[0]
    decoys = {
        pick(random, ["Row ID", "record", "uuid"]): [f"r{n:x}" for n in random.permutation(10 * count)[:count]],
        pick(random, ["OBJECTID", "_id", "Nr", "lfd"]): np.arange(count) + pick(random, [0, 1, 5000]),
        pick(random, ["status", "Quality flag", "501-status", "valid"]): random.choice([0, 0, 0, 1, 2], count),
        pick(random, ["Temp (°C)", "Precipitation", "wind_speed", "Lufttemperatur (°C)"]): (
            random.uniform(0, 25, count).round(1)[moment]
        ),
        pick(random, ["weather", "sky"]): random.choice(["rain", "sun", "fog"], count)[moment],
        pick(random, ["checked", "note"]): random.choice(["ok", "ok", "ok", "estimated"], count),
        pick(random, ["unit", "source"]): "veh",
        pick(random, ["weekday", "Wochentag"]): pd.DatetimeIndex(time).day_name(),
    }
    if sensor is not None:
        own = pd.factorize(sensor)[0]
        decoys[pick(random, ["speed limit", "lanes", "Höhe"])] = np.where((own == 0) & (own.max() > 1), 50, 30)
    rows = rows.copy()
    for name, cells in decoys.items():
        if random.random() < 0.3:
            rows.insert(random.integers(len(rows.columns) + 1), name, cells)
    return rows


def as_totals(random, truth):
    """A counter's, from one step earlier."""
    first = truth[:1].shift(-1, freq=truth.index.freq) * 0
    return pd.concat([first, truth]).cumsum() + random.integers(10**6, size=truth.shape[1])


def wide(random):
    truth = traffic(random, names(random))
    counters = random.random() < 0.15
    if not counters and random.random() < 0.3:
        truth[truth.columns[-1]] = 0.0
    if not counters and random.random() < 0.3:
        truth = truth.mask(random.random(truth.shape) < 0.05)
    time = pick(random, TIME_HEADINGS)
    rows = (as_totals(random, truth) if counters else truth).astype("Int64").rename_axis(time).reset_index()
    rows = with_decoys(random, rows, rows[time])
    return Written(rows, truth, {}, {"layout": "wide", "value": list(truth), "time": time})


def long(random):
    keys, ids = [pick(random, SENSOR_HEADINGS)], names(random)
    if random.random() < 0.3:
        keys.append(pick(random, DEVICE_HEADINGS))
        devices = pick(random, [["20", "21"], ["in", "out"], ["G1", "G2", "G3"]])
        ids = [f"{site} | {device}" for site in ids for device in devices]
    truth = traffic(random, ids)
    time, value, options = pick(random, TIME_HEADINGS), pick(random, VALUE_HEADINGS), {}
    variant = pick(random, ["plain", "plain", "thin", "counters", "numbered", "own clocks"])
    if variant == "thin":
        truth = truth.mask(random.random(truth.shape) < 0.3).dropna(how="all")
    table = as_totals(random, truth) if variant == "counters" else truth
    rows = table.rename_axis(index=time, columns="id").stack().dropna().astype(int).rename(value).reset_index()
    order = pick(random, ["time", "sensor", "none"])
    rows = (
        rows.sample(frac=1, random_state=0)
        if order == "none"
        else rows.sort_values([time, "id"][:: 1 if order == "time" else -1])
    )
    sensor, stamps = rows.pop("id"), rows[time]
    rows[keys] = sensor.str.split(" | ", regex=False, expand=True).to_numpy()
    step = truth.index.to_series().diff().min()
    if variant == "numbered":
        options = {"start": str(truth.index[0]), "step": str(step)}
        rows[time] = (stamps - truth.index[0]) // step + pick(random, [0, 1])
        rows = rows.rename(columns={time: (time := pick(random, ["t", "step", "i"]))})
    if variant == "own clocks":
        options = {"resample": str(step)}
        rows[time] += step * (random.permutation(len(ids))[pd.factorize(sensor)[0]] / len(ids) / 3)
        rows[time] = rows[time].dt.floor("s")
    rows = with_decoys(random, rows[random.permutation(rows.columns)], stamps, sensor)
    return Written(rows, truth, options, {"value": value, "sensor": keys, "time": time})


def slots(random):
    truth, key = traffic(random, names(random), "1h", days=random.integers(2, 6)), pick(random, SENSOR_HEADINGS)
    cells = truth.rename_axis(index="time", columns=key).stack().astype(int).rename("flow").reset_index()
    cells = cells.assign(date=cells["time"].dt.normalize(), hour=cells["time"].dt.hour)
    if halves := random.random() < 0.3:
        cells = cells.assign(half=np.where(cells["hour"] < 12, "AM", "PM"), hour=cells["hour"] % 12 + 1)
    rows = cells.pivot(index=["date", key, *["half"] * halves], columns="hour", values="flow")
    rows = rows.rename(
        columns=("Hour {}" if halves else pick(random, ["{}:00", "h{:02d}", "V{}"])).format
    ).reset_index()
    rows = with_decoys(random, rows, rows["date"], rows[key])
    return Written(rows, truth, {}, {"layout": "slots", "sensor": key})


def trips(random):
    truth = traffic(random, names(random), "1h", days=2) // pick(random, [1, 2]) % 7
    truth.iloc[[0, -1]] += 1
    key = pick(random, ["pickup_zone", "Start Station", "site"])
    cells = truth.rename_axis(index="start", columns=key).stack()
    rows = cells.index.repeat(cells.astype(int)).to_frame(index=False)
    rows["start"] += pd.to_timedelta(random.integers(3600, size=len(rows)), "s")
    if random.random() < 0.5:
        rows["end"] = rows["start"] + pd.to_timedelta(random.integers(60, 2000, len(rows)), "s")
    if random.random() < 0.5:
        rows["fare"] = random.uniform(3, 30, len(rows)).round(2)
    rows = with_decoys(random, rows, rows["start"].dt.floor("h"))
    return Written(rows, truth, {}, {"resample": "1h", "aggregate": "count", "sensor": key})
