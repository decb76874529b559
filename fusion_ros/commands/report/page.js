// Draws the charts. Plotly gets only as many points as the view can show, and more on zooming in.
"use strict";

const BUCKETS = 500; // across a plot; each gives its least and greatest value
const MOST_MARKERS = 1500;
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
const STYLES = {
  line: { mode: "lines", line: { width: 1.5 } },
  dots: { mode: "markers", marker: { size: 3 } },
  estimate: { mode: "lines", line: { width: 2, color: "#0072b2" } },
  odometry: { mode: "lines", line: { width: 1.5, dash: "dash" } },
  measured: { mode: "markers", marker: { size: 4, opacity: 0.5 } },
  accepted: { mode: "markers", marker: { size: 4, color: "#009e73", opacity: 0.6 } },
  rejected: { mode: "markers", marker: { size: 7, color: "#d62728", symbol: "x" } },
  "rejected below the gate": { mode: "markers", marker: { size: 6, color: "#e69f00", symbol: "x" } },
  "not used": { mode: "markers", marker: { size: 4, color: "#98a1ad" } },
};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  doubleClick: "autosize",
  showTips: false,
};

const data = JSON.parse(document.getElementById("data").textContent);
const columns = data.columns.map(unpack);
let span = null; // the seconds in view; null for all

function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

function within(range, value) {
  return !range || (value >= range[0] && value <= range[1]);
}

function indicesWhere(count, test) {
  const kept = [];
  for (let i = 0; i < count; i++) if (test(i)) kept.push(i);
  return kept;
}

// Keeping each bucket's extremes loses no peak.
function envelope(indices, y) {
  const size = Math.ceil(indices.length / BUCKETS);
  const kept = [];
  for (let first = 0; first < indices.length; first += size) {
    let low = indices[first];
    let high = low;
    for (const i of indices.slice(first, first + size)) {
      if (y[i] < y[low]) low = i;
      if (y[i] > y[high]) high = i;
    }
    kept.push(...new Set([Math.min(low, high), Math.max(low, high)]));
  }
  return kept;
}

function timeTrace(chart, trace) {
  const [t, y] = [columns[trace.t], columns[trace.y]];
  const points = { x: [], y: [] };
  for (const i of envelope(indicesWhere(t.length, (i) => within(span, t[i])), y)) {
    if (chart.wraps && Math.abs(y[i] - points.y.at(-1)) > 270) {
      points.x.push(t[i]);
      points.y.push(NaN); // no line from +180° to -180°
    }
    points.x.push(t[i]);
    points.y.push(y[i]);
  }
  return { ...points, hovertemplate: `%{y:.4~g} ${chart.unit} at %{x:.2f} s` };
}

function trackTrace(chart, trace) {
  const [t, x, y] = [columns[trace.t], columns[trace.x], columns[trace.y]];
  let kept = indicesWhere(t.length, (i) => within(span, t[i]));
  if (STYLES[trace.style].mode === "markers") {
    const box = chart.box ?? chart.near;
    kept = kept.filter((i) => within(box.x, x[i]) && within(box.y, y[i]));
    const stride = Math.ceil(kept.length / MOST_MARKERS);
    kept = kept.filter((_, n) => n % stride === 0);
  }
  const pick = (values) => Float32Array.from(kept, (i) => values[i]);
  const when = trace.style === "not used" ? "" : " at %{customdata:.1f} s";
  const hovertemplate = `%{x:.2f}, %{y:.2f} m${when}`;
  return { x: pick(x), y: pick(y), customdata: pick(t), hovertemplate };
}

function logAxis(traces) {
  const values = traces.flatMap((trace) => trace.y).filter((value) => value > 0);
  const decades = Math.log10(Math.max(...values) / Math.min(...values));
  const dtick = decades > 0.7 && decades < 3 ? "D2" : undefined; // 1, 2, 5; all nine don't fit
  return { type: "log", dtick, exponentformat: "none", minorloglabels: "complete" };
}

function axesOf(chart, traces) {
  if (chart.axes) {
    return {
      xaxis: { title: { text: chart.axes[0] }, range: chart.box?.x.slice() },
      yaxis: { title: { text: chart.axes[1] }, range: chart.box?.y.slice(), scaleanchor: "x" },
    };
  }
  const gate = { type: "line", xref: "paper", x0: 0, x1: 1, y0: chart.gate, y1: chart.gate };
  return {
    xaxis: { ticksuffix: " s", zeroline: false, range: (span ?? [0, data.seconds]).slice() },
    yaxis: {
      fixedrange: true, // so that a drag picks a span of time, to which the values are fitted
      ...(chart.log && logAxis(traces)),
    },
    shapes: chart.gate ? [{ ...gate, line: { color: "#d62728", width: 1, dash: "dot" } }] : [],
  };
}

function draw(chart) {
  const traces = chart.traces.map((trace) => ({
    name: trace.name,
    ...structuredClone(STYLES[trace.style]),
    ...(chart.axes ? trackTrace : timeTrace)(chart, trace),
  }));
  // Dots of 3 px can't be told apart in a legend.
  const itemsizing = chart.traces.some((trace) => trace.style === "dots") ? "constant" : "trace";
  const layout = {
    ...axesOf(chart, traces),
    colorway: chart.axes ? [COLOURS[1], ...COLOURS.slice(3)] : COLOURS, // not the estimate's
    font: { family: "system-ui, sans-serif", size: 11 },
    margin: { l: 48, r: 8, t: 22, b: chart.axes ? 40 : 22 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", uirevision: "kept", itemsizing },
    dragmode: chart.plot.layout?.dragmode,
  };
  return Plotly.react(chart.plot, traces, layout, CONFIG);
}

// Charts out of sight wait until they are scrolled to.
async function refresh() {
  for (const chart of data.charts) {
    if (!chart.visible || !chart.stale) continue;
    const first = !chart.plot.data;
    chart.stale = false;
    await draw(chart);
    if (first) chart.plot.on("plotly_relayout", (change) => onZoom(chart, change));
    await new Promise((resume) => setTimeout(resume)); // lets the page show what is ready
  }
}

function onZoom(chart, change) {
  if (!Object.keys(change).some((key) => key.includes("range"))) return;
  const { xaxis, yaxis } = chart.plot.layout;
  const reset = change["xaxis.autorange"];
  if (chart.axes) {
    chart.box = reset ? null : { x: xaxis.range.slice(), y: yaxis.range.slice() };
    chart.stale = true;
  } else {
    span = reset ? null : xaxis.range.slice();
    for (const each of data.charts) each.stale = true;
  }
  refresh();
}

function append(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

for (const chart of data.charts) {
  const className = chart.axes ? "track" : "";
  const section = append(document.getElementById("charts"), "section", { className });
  append(section, "h2", { textContent: chart.title + (chart.unit ? ` (${chart.unit})` : "") });
  chart.plot = append(section, "div", { className: "plot" });
  if (chart.note) append(section, "p", { className: "quiet", textContent: chart.note });
  chart.stale = true;
  new IntersectionObserver((entries) => {
    chart.visible = entries.at(-1).isIntersecting;
    refresh();
  }).observe(section);
}
addEventListener("beforeprint", () => data.charts.forEach(draw));
