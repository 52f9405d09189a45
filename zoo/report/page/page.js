"use strict";

// Text from the data reaches the page through textContent, and Plotly as labels that Python has escaped.
const report = JSON.parse(document.getElementById("payload").textContent);
const [INK, DROP, SURGE, MUTED] = ["#1d2733", "#1f66a8", "#c8402b", "#b4bdc8"];

function draw(id, data, layout) {
  const shared = {
    margin: { l: 10, r: 10, t: 30, b: 10 },
    font: { family: "system-ui, sans-serif", color: INK },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { automargin: true, ...layout.xaxis },
    yaxis: { automargin: true, ...layout.yaxis },
  };
  const buttons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
  Plotly.react(id, data, { ...layout, ...shared }, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

function drawSeries(event) {
  const pick = (values) => event.flagged.map((row) => values[row]);
  const sparse = event.observed.filter((value) => value === null).length > event.x.length / 2;
  const band = {
    type: "rect", yref: "paper", y0: 0, y1: 1, x0: event.span[0], x1: event.span[1],
    fillcolor: SURGE, opacity: 0.08, line: { width: 0 },
  };
  const traces = [
    { x: event.x, y: event.expected, name: "expected", mode: "lines", line: { color: DROP, dash: "dot" } },
    { x: event.x, y: event.observed, name: `observed at ${event.sensor}`, mode: sparse ? "markers" : "lines", line: { color: INK } },
    { x: pick(event.x), y: pick(event.observed), name: "flagged", mode: "markers", marker: { color: SURGE, size: 7 } },
  ];
  draw("event-plot", traces, { height: 340, shapes: [band], yaxis: { rangemode: "tozero" } });
}

function drawMap({ sensors, minutes }) {
  const at = (rows) => ({
    x: rows.map((row) => report.places[row][1]),
    y: rows.map((row) => report.places[row][0]),
    text: rows.map((row) => report.names[row]),
    mode: "markers",
  });
  const latitude = report.places.find((place) => place[0] !== null)?.[0] ?? 0;
  const marker = {
    size: 13, color: minutes, cmin: 0, cmax: Math.max(1, ...minutes), line: { color: "#fff", width: 1 },
    colorscale: [[0, "#7d1608"], [1, "#f6b26b"]],
    colorbar: { title: { text: "minutes after the start", side: "right" }, thickness: 10 },
  };
  const traces = [
    { ...at([...report.places.keys()]), marker: { color: MUTED, size: 6 }, hoverinfo: "text" },
    { ...at(sensors), marker, hovertemplate: "%{text}<br>after %{marker.color} minutes<extra></extra>" },
  ];
  draw("event-map", traces, {
    height: 340,
    showlegend: false,
    xaxis: { ticksuffix: "°", nticks: 4, zeroline: false },
    yaxis: { ticksuffix: "°", nticks: 5, zeroline: false, scaleanchor: "x", scaleratio: 1 / Math.cos((latitude * Math.PI) / 180) },
  });
}

function choose(number) {
  const row = document.querySelector(`tr[data-event="${number}"]`);
  document.querySelector("tr.current")?.classList.remove("current");
  row.classList.add("current");
  document.getElementById("chosen-headline").textContent = `${number}. ${row.dataset.headline}`;
  document.getElementById("chosen-detail").textContent = row.dataset.detail;
  drawSeries(report.events[number]);
  if (report.places) drawMap(report.events[number].spread);
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const way = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
  const compare = (a, b) =>
    "sort" in a.dataset ? a.dataset.sort - b.dataset.sort : a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
  body.append(...[...body.rows].sort((a, b) => way * compare(a.cells[heading.cellIndex], b.cells[heading.cellIndex])));
}

for (const [id, figure] of Object.entries(report.figures)) draw(id, figure.data, figure.layout);
for (const heading of document.querySelectorAll(".events th")) heading.addEventListener("click", () => sortBy(heading));
for (const element of document.querySelectorAll("[data-event]")) {
  const show = () => {
    choose(element.dataset.event);
    document.getElementById("event-plot").scrollIntoView({ block: "nearest" });
  };
  element.addEventListener("click", show);
  element.addEventListener("keydown", (press) => press.key === "Enter" && show());
}
const first = document.querySelector("tr[data-event]");
if (first) choose(first.dataset.event);
