// What the two plots share. Their margins are fixed, so that a pixel's values follow from the ranges.

const MARGIN = { l: 64, r: 12, t: 28, b: 46 };
/** Milliseconds in which a second click makes a double click, which zooms out. */
const DOUBLE_CLICK = 300;

const PLOT_CONFIG = {
  displaylogo: false,
  responsive: true,
  showTips: false,
  doubleClick: "reset",
  doubleClickDelay: DOUBLE_CLICK,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { scale: 3 },
};

function axisLayout(label, [low, high], log) {
  const range = log ? [Math.log10(low), Math.log10(high)] : [low, high];
  const frame = { showline: true, mirror: true, linecolor: "#444", ticks: "outside", automargin: false };
  const marks = { title: { text: literal(label) }, showgrid: false, zeroline: false, exponentformat: "e" };
  return { range, type: log ? "log" : "linear", ...marks, ...frame };
}

function plotLayout(xaxis, yaxis) {
  const font = { family: "system-ui, sans-serif", size: 13, color: "#222" };
  return { xaxis, yaxis, font, margin: { ...MARGIN, autoexpand: false }, showlegend: false, hovermode: false };
}

/** Between values, and shares of what an axis now shows. */
function scaleOf({ range: [low, high], type }) {
  return {
    value: (share) => (type === "log" ? 10 ** (low + share * (high - low)) : low + share * (high - low)),
    share: (value) => ((type === "log" ? Math.log10(value) : value) - low) / (high - low),
  };
}

const scalesOf = (plot) => [scaleOf(plot.layout.xaxis), scaleOf(plot.layout.yaxis)];

function plotArea(plot) {
  const { left, top, width, height } = plot.getBoundingClientRect();
  const { l, r, t, b } = MARGIN;
  return { left: left + l, top: top + t, width: Math.max(width - l - r, 1), height: Math.max(height - t - b, 1) };
}

/** The pointer's shares across and up, or undefined outside the axes. */
function pointerShares(plot, event) {
  const { left, top, width, height } = plotArea(plot);
  const shares = [(event.clientX - left) / width, 1 - (event.clientY - top) / height];
  return shares.every((share) => share >= 0 && share <= 1) ? shares : undefined;
}

/** Calls `act` with the shares of a press that does not become a drag. Plotly reports only those on a trace. */
function onClick(plot, act) {
  const pressed = (press) => {
    const shares = press.button === 0 && pointerShares(plot, press);
    const released = ({ clientX, clientY }) => {
      if (Math.hypot(clientX - press.clientX, clientY - press.clientY) < 4) act(shares);
    };
    if (shares) addEventListener("pointerup", released, { once: true, capture: true });
  };
  plot.addEventListener("pointerdown", pressed, true);
}

/** A canvas as a layout's image, which covers these ranges and lies under the traces. */
function backdrop(canvas, [left, right], [bottom, top]) {
  const place = { xref: "x", yref: "y", x: left, y: top, sizex: right - left, sizey: top - bottom };
  return { source: canvas.toDataURL(), sizing: "stretch", layer: "below", ...place };
}

function lineTrace(x, y, { colour, width, dashes = [] }) {
  const dash = dashes.map((length) => `${length}px`).join(",") || "solid";
  return { x, y, mode: "lines", line: { color: colour, width, dash } };
}

function markerTrace(x, y, { colour, size, symbol = "circle", rim = 1 }) {
  return { x, y, mode: "markers", marker: { color: colour, size, symbol, line: { color: "black", width: rim } } };
}
