// Months of days, each tinted by the network's change and dotted with the kinds of finding that begin on it.
const sizes = days.change.filter((change) => change !== null).map(Math.abs).sort((a, b) => a - b);
const PLAIN_CHANGE = Math.min(0.3, Math.max(0.05, 2 * (sizes[sizes.length >> 1] ?? 0))); // everyday swings get no tint
const FULL_CHANGE = 0.45 + PLAIN_CHANGE;
const MONTHS_AT_ONCE = 14; // more are shown a year at a time
const MOST_DOTS = 3;

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) (groups.get(keyOf(item)) ?? groups.set(keyOf(item), []).get(keyOf(item))).push(item);
  return groups;
}

function dayOf(date, change, findings) {
  const colours = [...new Set(findings.map((finding) => report.colours[finding.kind]))].slice(0, MOST_DOTS);
  const dots = colours.map((colour) => make("i", { className: "dot", style: `background: ${colour}` }));
  const size = change === null ? "too few readings" : `${change < 0 ? "" : "+"}${Math.round(100 * change)}% for the season`;
  const title = [`${date}: ${size}`, ...findings.slice(0, 5).map((finding) => finding.headline)].join("\n");
  const day = make("button", { type: "button", title, ariaLabel: title }, make("span", {}, Number(date.slice(8))), ...dots);
  const strength = 0.6 * Math.min(1, Math.abs(change) / FULL_CHANGE);
  if (change === null) day.className = "unknown";
  else if (Math.abs(change) < PLAIN_CHANGE) day.style.background = "#f7f8fa";
  else day.style.background = `rgba(${change < 0 ? "31,102,168" : "200,64,43"},${strength})`;
  day.dataset.date = date;
  day.onclick = () => filterBy({ from: date, to: date });
  return day;
}

function monthOf(month, changes, beginning) {
  const first = new Date(`${month}-01T00:00:00Z`);
  const length = new Date(Date.UTC(first.getUTCFullYear(), first.getUTCMonth() + 1, 0)).getUTCDate();
  const cells = Array.from({ length }, (_, index) => {
    const date = `${month}-${String(index + 1).padStart(2, "0")}`;
    const within = report.step <= DAY / 1000 && days.dates[0] < date && date < days.dates.at(-1);
    if (!within && !changes.has(date) && !beginning.has(date)) return make("span", { className: "outside" }, index + 1);
    return dayOf(date, changes.get(date) ?? null, beginning.get(date) ?? []);
  });
  cells[0].style.gridColumnStart = first.getUTCDay() || 7;
  const name = first.toLocaleDateString("en", { month: "long", year: "numeric", timeZone: "UTC" });
  return make("div", { className: "month" }, make("h3", {}, name), ...[..."MTWTFSS"].map((day) => make("span", {}, day)), ...cells);
}

function startCalendar() {
  const { dates, change } = days;
  const changes = new Map(dates.map((stamp, row) => [stamp.slice(0, 10), change[row]]));
  const beginning = grouped(report.findings, (finding) => finding.start.slice(0, 10));
  const months = [...new Set(dates.map((stamp) => stamp.slice(0, 7)))];
  const years = grouped(months, (month) => (months.length > MONTHS_AT_ONCE ? month.slice(0, 4) : "all"));
  const sheets = [...years.values()].map((own) => make("div", { className: "year" }, ...own.map((month) => monthOf(month, changes, beginning))));
  const buttons = choices([...years.keys()], (chosen) => sheets.forEach((sheet, index) => sheet.classList.toggle("chosen", index === chosen)));
  byId("calendar").append(...sheets);
  if (years.size > 1) byId("years").append(...buttons);
  (buttons.find((button) => report.findings[0]?.start.startsWith(button.textContent)) ?? buttons.at(-1)).click();
}
