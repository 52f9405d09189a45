// Elements and plots. Text from the data reaches the page as text nodes, and Plotly only through `label`.
const PRINTED_WIDTH = 690;
const byId = (id) => document.getElementById(id);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const label = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "%&#123;");

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Buttons of which one at a time is pressed.
function choices(titles, choose) {
  const buttons = titles.map((title) => make("button", { type: "button" }, title));
  buttons.forEach((button, index) => {
    button.onclick = () => {
      for (const other of buttons) other.setAttribute("aria-pressed", other === button);
      choose(index);
    };
  });
  return buttons;
}

function draw(element, figure) {
  const { data, layout } = unpack(figure);
  const touch = matchMedia("(pointer: coarse)").matches; // there a drag must scroll the page
  const config = {
    responsive: true,
    displaylogo: false,
    displayModeBar: touch ? false : "hover",
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  };
  element.style.height = `${layout.height}px`;
  const shared = { template: { layout: report.style.layout }, dragmode: touch ? false : "zoom" };
  return Plotly.react(element, data, { ...layout, ...shared }, config);
}

const DAY = 86400e3;

// A moving mean of seven daily values, which takes the weekends out of a long curve.
function overWeeks(values) {
  return values.map((value, row) => {
    const first = Math.max(0, Math.min(row - 3, values.length - 7));
    const week = values.slice(first, first + 7).filter((each) => each !== null);
    return value === null ? null : week.reduce((sum, each) => sum + each) / week.length;
  });
}

// Empties an element, and frees its plots.
function clear(element) {
  for (const plot of element.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  element.replaceChildren();
}

// Plotly does not redraw in time for the printer, so a plot keeps its size and is scaled to the paper.
addEventListener("beforeprint", () => {
  for (const plot of document.querySelectorAll(".js-plotly-plot")) {
    const width = plot.querySelector(".main-svg").getAttribute("width");
    plot.style.setProperty("--width", `${width}px`);
    plot.style.setProperty("--zoom", Math.min(1, PRINTED_WIDTH / Math.max(width, plot.parentElement.clientWidth)));
  }
});
