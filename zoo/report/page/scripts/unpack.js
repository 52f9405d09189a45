// The report's data. Arrays stay as packing.py wrote them until they are drawn.
const report = JSON.parse(document.getElementById("payload").textContent);

function unpackNumbers(text) {
  const bytes = atob(text);
  const float = new DataView(new ArrayBuffer(4));
  return Array.from({ length: bytes.length / 3 }, (_, index) => {
    for (const byte of [0, 1, 2]) float.setUint8(byte, bytes.charCodeAt(3 * index + byte));
    return Number.isNaN(float.getFloat32(0)) ? null : float.getFloat32(0);
  });
}

function unpackTimes(runs) {
  let seconds = 0;
  return runs.flatMap(([step, count]) => Array.from({ length: count }, () => stampOf((seconds += step) * 1000)));
}

// Stamps are on the data's clock. They are reckoned as if in UTC, so the reader's time zone plays no part.
const stampOf = (milliseconds) => new Date(milliseconds).toISOString().slice(0, 19);
const timeOf = (stamp) => Date.parse(`${stamp.replace(" ", "T")}Z`);

function unpack(value) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map(unpack);
  if ("$numbers" in value) return unpackNumbers(value.$numbers);
  if ("$times" in value) return unpackTimes(value.$times);
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, unpack(inner)]));
}

const days = unpack(report.days);

// `report.sensors` names each column's sensor. A sensor with several quantities has a column for each.
const sensorColumns = new Map(report.sensors.map((name) => [name, []]));
report.sensors.forEach((name, column) => sensorColumns.get(name).push(column));
const columnsBeside = (column) => sensorColumns.get(report.sensors[column]);
