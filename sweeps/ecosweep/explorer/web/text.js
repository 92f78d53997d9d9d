// Words and small elements. Text enters the page only here, and never as markup.

const byId = (id) => document.getElementById(id);

function element(tag, children = [], properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...[children].flat());
  return made;
}

/** Plotly reads a few tags in its labels. */
const literal = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function figure(value, digits = 6) {
  if (Number.isNaN(value)) return "undefined";
  const rounded = Number(value.toPrecision(digits));
  const extreme = rounded !== 0 && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e7);
  return (extreme ? rounded.toExponential() : String(rounded)).replaceAll("-", "−");
}

const counted = (count) => count.toLocaleString("en");
const assignments = (list) => list.map(({ label, value }) => `${label} = ${figure(value)}`).join(", ");

const SWATCH = { width: 28, height: 14, scale: 2 };

/** A legend's little picture, which `paint` draws in the page's pixels. */
function swatch(paint) {
  const { width, height, scale } = SWATCH;
  const canvas = element("canvas", [], { className: "swatch", width: width * scale, height: height * scale });
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  paint(pen);
  return canvas;
}

const areaSwatch = (colour) =>
  swatch((pen) => {
    Object.assign(pen, { fillStyle: colour, strokeStyle: "#666" });
    pen.fillRect(0, 0, SWATCH.width, SWATCH.height);
    pen.strokeRect(0, 0, SWATCH.width, SWATCH.height);
  });

const lineSwatch = ({ colour, width, dashes = [] }) =>
  swatch((pen) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dashes);
    pen.moveTo(0, SWATCH.height / 2);
    pen.lineTo(SWATCH.width, SWATCH.height / 2);
    pen.stroke();
  });

/** The outline of one of plotly's markers, or of a cross. */
function markerPath(pen, marker, x, y, radius) {
  const polygons = { "triangle-up": [3, -1 / 4], square: [4, 1 / 8], diamond: [4, 0] };
  pen.beginPath();
  if (marker === "x") {
    for (const side of [-radius, radius]) {
      pen.moveTo(x - radius, y - side);
      pen.lineTo(x + radius, y + side);
    }
  } else if (marker in polygons) {
    const [corners, turn] = polygons[marker];
    for (let i = 0; i < corners; i++) {
      const angle = 2 * Math.PI * (turn + i / corners);
      pen.lineTo(x + 1.25 * radius * Math.cos(angle), y + 1.25 * radius * Math.sin(angle));
    }
    pen.closePath();
  } else pen.arc(x, y, radius, 0, 2 * Math.PI);
}

const markerSwatch = (marker, colour = "white") =>
  swatch((pen) => {
    markerPath(pen, marker, SWATCH.width / 2, SWATCH.height / 2, 4.5);
    pen.fillStyle = colour;
    pen.fill();
    pen.stroke();
  });

const fillLegend = (list, entries) => list.replaceChildren(...entries.map((entry) => element("li", entry)));
