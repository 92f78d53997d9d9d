// Paints the part of a map that is in view, with the region map's hatching and dots.

/** Screen pixels between the lines of a hatching, and between dots. */
const PITCH = 7;

const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
const pixel = ([red, green, blue]) => ((255 << 24) | (blue << 16) | (green << 8) | red) >>> 0;
const BLACK = pixel([0, 0, 0]);

/** One repeat of a look's pattern, `side` pixels square. */
function tile({ colour, computed, several, doubt }, side) {
  const plain = channels(colour);
  const line = side / PITCH;
  return Uint32Array.from({ length: side * side }, (_, i) => {
    const [x, y] = [i % side, Math.floor(i / side)];
    const [rising, falling] = [(x + y) % side < line, (x - y + side) % side < line];
    const radius = Math.hypot(x - (side - 1) / 2, y - (side - 1) / 2) / line;
    if (doubt && radius < 2.1) return radius < 1.2 ? BLACK : pixel([255, 255, 255]);
    if (!computed && (rising || falling)) return pixel([179, 179, 179]);
    return pixel(several && rising ? plain.map((value) => Math.round(value + 0.45 * (255 - value))) : plain);
  });
}

const tileSwatch = (look) =>
  swatch((pen) => {
    const side = PITCH * SWATCH.scale;
    const image = new ImageData(new Uint8ClampedArray(tile(look, side).buffer), side);
    for (let i = 0; i < 8; i++) pen.putImageData(image, side * (i % 4), side * (i >> 2));
    pen.strokeStyle = "#666";
    pen.strokeRect(0, 0, SWATCH.width, SWATCH.height);
  });

/** The cell that holds a value, or the nearest. */
function cellAt(edges, value) {
  let [low, high] = [0, edges.length - 2];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (edges[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** Whether two looks are one regime with different survivors. */
const parted = (a, b) => a.region === b.region && a.survivors && b.survivors && a.survivors !== b.survivors;

/**
 * `across` and `up` are the plot's scales, and `scale` the canvas's pixels for each of the screen's.
 * True if a change of survivors is in view.
 */
function paintCells(canvas, result, map, across, up, scale) {
  const { width, height } = canvas;
  const { looks, regions, lines } = result.map;
  const side = Math.round(PITCH * scale);
  const made = new Map();
  const tiles = looks.map(({ region, doubt }) => {
    const key = 2 * region + doubt;
    if (!made.has(key)) made.set(key, tile({ ...regions[region], doubt }, side));
    return made.get(key);
  });
  const under = (axis, plotScale, share) => (axis ? cellAt(axis.edges, plotScale.value(share)) : 0);
  const columns = Int32Array.from({ length: width }, (_, x) => under(result.x, across, (x + 0.5) / width));
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const [pink, thick] = [pixel(channels(lines[3])), Math.ceil(scale)];
  const border = (a, b) => (looks[a].doubt !== looks[b].doubt ? BLACK : parted(looks[a], looks[b]) ? pink : 0);
  const firsts = [];
  let changes = false;
  for (let y = 0; y < height; y++) {
    firsts.push(map * result.area + under(result.y, up, 1 - (y + 0.5) / height) * result.width);
    const [first, above, offset] = [firsts[y], firsts[Math.max(y - thick, 0)], (y % side) * side];
    for (let x = 0; x < width; x++) {
      const look = result.cells[first + columns[x]];
      const left = result.cells[first + columns[x < thick ? 0 : x - thick]];
      const upper = result.cells[above + columns[x]];
      // A lone unresolved cell may fall between the dots, so the area is outlined too.
      const edge = (left !== look && border(look, left)) || (upper !== look && border(look, upper));
      changes ||= edge === pink;
      pixels[y * width + x] = edge || tiles[look][offset + (x % side)];
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  return changes;
}

const markerOf = ({ computed, several }) => (!computed ? "x" : several ? "diamond" : "circle");

/** A table's rows are markers. */
function paintRows(canvas, result, across, up, scale) {
  const pen = canvas.getContext("2d");
  const radius = scale * Math.min(6, Math.max(1.2, 150 / Math.sqrt(result.area)));
  Object.assign(pen, { strokeStyle: "#333", lineWidth: radius / 7 });
  for (let point = 0; point < result.area; point++) {
    const look = result.look(point);
    const x = across.share(result.value(point, result.x)) * canvas.width;
    const y = (result.y ? 1 - up.share(result.value(point, result.y)) : 0.5) * canvas.height;
    markerPath(pen, markerOf(look), x, y, radius);
    pen.fillStyle = look.colour;
    pen.fill();
    pen.stroke();
    for (const [colour, share] of look.doubt ? [["white", 0.6], ["black", 0.4]] : []) {
      markerPath(pen, "circle", x, y, share * radius);
      pen.fillStyle = colour;
      pen.fill();
    }
  }
}
