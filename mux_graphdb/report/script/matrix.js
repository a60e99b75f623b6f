// Painting a panel as a matrix: a row for each source, a column for each target, and a square for each link.
import { byDegree, data } from "./data.js";
import { gridOf, rank } from "./geometry.js";
import { CHOSEN, ERROR, INK, shortened } from "./map.js";
import { state } from "./state.js";

const LINE = 11; // pixels that a name takes

// The chosen nodes, and then the largest ones whose names find room, beside their rows and above their columns.
function paintMargins(pen, { left, top, size, names }) {
  const [width, height] = [pen.canvas.clientWidth, pen.canvas.clientHeight];
  Object.assign(pen, { globalAlpha: 1, fillStyle: "#fff", font: "10px system-ui, sans-serif", textBaseline: "middle" });
  pen.fillRect(0, 0, names[0], height);
  pen.fillRect(0, 0, width, names[1]);
  pen.fillStyle = INK;
  const [wanted, taken] = [state.node < 0 ? (data.ends[state.edge] ?? []) : [state.node], []];
  for (const node of new Set([...wanted, ...byDegree])) {
    const along = (rank[node] + 0.5) * size;
    const [x, y] = [left + along, top + along];
    const [inRow, inColumn] = [y > names[1] && y < height, x > names[0] && x < width];
    if (!(inRow || inColumn) || taken.some((other) => Math.abs(other - along) < LINE)) continue;
    taken.push(along);
    const text = shortened(data.labels[node], 14);
    if (inRow) pen.fillText(text, names[0] - 4 - pen.measureText(text).width, y);
    if (!inColumn) continue;
    pen.save();
    pen.translate(x, names[1] - 4);
    pen.rotate(-Math.PI / 2);
    pen.fillText(text, 0, 0);
    pen.restore();
  }
}

export function paintMatrix(pen, { canvas, lists, drawn, wrong }) {
  const grid = gridOf(canvas);
  const { left, top, size } = grid;
  const whole = size * rank.length;
  // Few links get larger squares, or a sparse layer would look empty.
  const side = Math.max(size, Math.min(Math.max(whole / 6 / Math.sqrt(drawn.length + 1), 1), 4));
  function fill(edges, fillStyle, globalAlpha) {
    Object.assign(pen, { fillStyle, globalAlpha });
    const over = (side - size) / 2;
    for (const edge of edges) for (const [x, y] of grid.corners(edge)) pen.fillRect(x - over, y - over, side, side);
  }
  pen.fillStyle = "#f6f7f9";
  pen.fillRect(left, top, whole, whole);
  Object.assign(pen, { fillStyle: CHOSEN, globalAlpha: 0.5 });
  const [row, column] = data.ends[state.edge] ?? [state.node, state.node];
  if (row >= 0) {
    pen.fillRect(left, top + rank[row] * size, whole, Math.max(size, 2));
    pen.fillRect(left + rank[column] * size, top, Math.max(size, 2), whole);
  }
  if (!lists) fill(drawn, "#4a5260", 0.8);
  for (const { layer, links } of lists ?? []) {
    for (const observed of [0, 1]) {
      const edges = links.filter((link) => link.observed === observed).map((link) => link.edge);
      fill(edges, layer.colour, observed ? 1 : 0.55);
    }
  }
  fill(wrong, ERROR, 1);
  Object.assign(pen, { strokeStyle: INK, globalAlpha: 1, lineWidth: 2 });
  for (const [x, y] of state.edge < 0 ? [] : grid.corners(state.edge)) pen.strokeRect(x - 1, y - 1, size + 2, size + 2);
  if (grid.margin) paintMargins(pen, grid);
}
