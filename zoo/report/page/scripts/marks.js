// The reader's verdicts. They are kept in the browser under what a finding is, not its rank, so they outlast a new run.
const marks = new Map();
let marksAreKept = true;

const markKey = (finding) =>
  `traffic-zoo ${JSON.stringify([finding.kind, finding.start, finding.end, finding.columns.length, report.sensors[finding.columns[0]]])}`;

function loadMarks() {
  try {
    for (const finding of report.findings) {
      const verdict = localStorage.getItem(markKey(finding));
      if (verdict === "right" || verdict === "wrong") marks.set(finding, verdict);
    }
  } catch {
    marksAreKept = false;
  }
}

// The same verdict again takes it back.
function mark(finding, verdict) {
  if (marks.get(finding) === verdict) marks.delete(finding);
  else marks.set(finding, verdict);
  try {
    if (marks.has(finding)) localStorage.setItem(markKey(finding), verdict);
    else localStorage.removeItem(markKey(finding));
  } catch {
    marksAreKept = false;
  }
  for (const card of document.querySelectorAll(`.card[data-rank="${finding.rank}"]`)) showVerdict(card, finding);
  showMarks();
}

function showVerdict(card, finding) {
  const verdict = marks.get(finding);
  card.querySelector(".verdict").textContent = verdict ? `marked ${verdict}` : "";
  for (const button of card.querySelectorAll("button[value]")) button.setAttribute("aria-pressed", button.value === verdict);
}

function showMarks() {
  const warning = marksAreKept ? "" : "; this browser will not keep them";
  byId("marks").hidden = !marks.size;
  byId("marks").firstElementChild.textContent = `${counted(marks.size, "finding")} marked${warning}`;
}

// As in tables.py, text that a spreadsheet would run as a formula gets an apostrophe before it.
function csvCell(text) {
  const safe = text.replace(/(^|[;\t\r\n])(\s*)(?=[=+\-@])/g, "$1$2'");
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function saveLog() {
  const rows = report.findings
    .filter((finding) => marks.has(finding))
    .flatMap((each) => each.columns.map((column) => [each.start, each.end, report.sensors[column], each.kind, marks.get(each)]));
  const lines = [["start", "end", "sensor", "kind", "verdict"], ...rows].map((row) => `${row.map(csvCell).join(",")}\n`);
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv;charset=utf-8" }));
  make("a", { href, download: "verdicts.csv" }).click();
}
