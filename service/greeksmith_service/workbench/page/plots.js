// Plotly, in the page's colours. It reads markup in its labels, so they never hold a user's text.

import { element } from "./dom.js";

const style = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const colour = (n) => style(["--accent", "--second", "--third"][n % 3]);

function washed(n) {
  const parts = colour(n).match(/\w\w/g).map((part) => parseInt(part, 16));
  return `rgba(${parts.join(",")},0.2)`;
}

function layout(x, y, legend) {
  const axis = ({ title, ...rest }) => ({
    title: { text: title, standoff: 8 }, gridcolor: style("--line"), zerolinecolor: style("--edge"),
    automargin: true, ticklabelstandoff: 4, exponentformat: "e", ...rest,
  });
  return {
    xaxis: axis(x), yaxis: axis(y), showlegend: legend, legend: { orientation: "h", y: 1, yanchor: "bottom" },
    margin: { l: 10, r: 24, t: 10, b: 10 }, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: style("font-family"), size: 12, color: style("--soft") },
  };
}

/** A figure in `parent`, and the function that draws traces in it. */
export function figure(parent, caption, x, y) {
  const plot = element("div", { class: "plot", role: "img", "aria-label": caption });
  parent.append(element("figure", {}, element("figcaption", {}, caption), plot));
  let latest, waiting;
  function paint() {
    waiting = false;
    if (!plot.isConnected) return;
    const legend = latest.filter((trace) => trace.showlegend !== false).length > 1;
    Plotly.react(plot, latest, layout(x, y, legend), { displayModeBar: false, responsive: true });
  }
  // A frame later, when its neighbours have taken their share of the row; and only the newest.
  return (traces) => {
    if (!waiting) requestAnimationFrame(paint);
    [latest, waiting] = [traces, true];
  };
}

export function clear(parent) {
  for (const plot of parent.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  parent.replaceChildren();
}

export const line = (name, x, y, n = 0, dash = "solid") =>
  ({ name, x, y, mode: "lines", line: { color: colour(n), width: 2, dash } });

export const dots = (name, x, y, n = 0) =>
  ({ name, x, y, mode: "markers", marker: { color: colour(n), size: 8 } });

/** Estimates as a line within their intervals. */
export function band(name, x, estimates, n = 0) {
  const edge = (end) => ({
    x, y: estimates.map((one) => one[end]), mode: "lines", line: { width: 0 }, showlegend: false, hoverinfo: "skip",
  });
  const filled = { ...edge("ci_high"), fill: "tonexty", fillcolor: washed(n) };
  return [edge("ci_low"), filled, line(name, x, estimates.map((one) => one.value), n)];
}

/** Estimates along the horizontal axis, each with its interval. */
export function whiskers(name, estimates, y, n = 0) {
  const error_x = {
    array: estimates.map((one) => one.ci_high - one.value),
    arrayminus: estimates.map((one) => one.value - one.ci_low),
    color: colour(n), thickness: 2, width: 4,
  };
  return { ...dots(name, estimates.map((one) => one.value), y, n), error_x };
}
