// Painting a panel as a map: links as lines between the nodes' places.
import { byDegree, data, degree } from "./data.js";
import { pointsOf, scaleOf } from "./geometry.js";
import { cover, shortHop, state, view } from "./state.js";

export const ERROR = "#e0002a";
export const INK = "#1d2430";
export const CHOSEN = "#ffd23f";

export function shortened(name, most) {
  return name.length <= most ? name : `${name.slice(0, most - 1).trimEnd()}\u2026`;
}

// An arrowhead stands two thirds along its line, where it meets no other.
function arrowhead(pen, [ax, ay], [bx, by], size) {
  const length = Math.hypot(bx - ax, by - ay);
  if (length < 2.5 * size) return;
  const [dx, dy] = [((bx - ax) / length) * size, ((by - ay) / length) * size];
  const [x, y] = [ax + 0.66 * (bx - ax) + dx / 2, ay + 0.66 * (by - ay) + dy / 2];
  pen.beginPath();
  pen.moveTo(x, y);
  pen.lineTo(x - dx + 0.38 * dy, y - dy - 0.38 * dx);
  pen.lineTo(x - dx - 0.38 * dy, y - dy + 0.38 * dx);
  pen.fill();
}

// What is not at the chosen node steps back. In a crowd, so does what is not at the chosen edge.
function emphasis(edge) {
  if (state.node >= 0) return data.ends[edge].includes(state.node) ? 5 : 0.2;
  if (state.edge < 0 || edge === state.edge || data.ends.length * cover < 1000) return 1;
  return data.ends[edge].some((node) => data.ends[state.edge].includes(node)) ? 0.8 : 0.25;
}

function strokeEdges(pen, points, edges, { colour, thickness, alpha, dashes = [], shift = 0, arrows = data.directed }) {
  const [width, height] = [pen.canvas.clientWidth, pen.canvas.clientHeight];
  Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: thickness });
  pen.lineCap = dashes.length ? "butt" : "round";
  pen.setLineDash(dashes);
  for (const edge of edges) {
    const [[ax, ay], [bx, by]] = data.ends[edge].map((node) => points[node]);
    if (Math.max(ax, bx) < 0 || Math.min(ax, bx) > width || Math.max(ay, by) < 0 || Math.min(ay, by) > height) continue;
    const side = shift / (Math.hypot(bx - ax, by - ay) || 1); // The links of one edge run side by side.
    const [dx, dy] = [(ay - by) * side, (bx - ax) * side];
    pen.globalAlpha = Math.min(alpha * emphasis(edge), 1);
    pen.beginPath();
    pen.moveTo(ax + dx, ay + dy);
    pen.lineTo(bx + dx, by + dy);
    pen.stroke();
    if (arrows) arrowhead(pen, [ax + dx, ay + dy], [bx + dx, by + dy], 3 + 3.6 * thickness);
  }
}

// A dot never covers more than a third of a short hop. One with no link in the panel is a faint speck.
function paintNodes(pen, points, linked) {
  const size = Math.min((pen.canvas.clientWidth / 640) * Math.sqrt(view.zoom), 1.8);
  const least = Math.min(1.3, Math.min(pen.canvas.clientWidth, pen.canvas.clientHeight) / 18 / Math.sqrt(linked.size));
  const most = (shortHop * scaleOf(pen.canvas)) / 6;
  pen.globalAlpha = 1;
  for (const [node, [x, y]] of points.entries()) {
    const usual = Math.min(size * (1 + 2 * (degree[node] / degree[byDegree[0]]) ** 1.5), most);
    const radius = node === state.node ? 5 : linked.has(node) ? Math.max(usual, linked.size < 300 ? least : 0) : 0.8;
    if (radius < 0.6) continue;
    pen.fillStyle = linked.has(node) || node === state.node ? "#2a3140" : "#c9ced7";
    pen.beginPath();
    pen.arc(x, y, radius, 0, 7);
    pen.fill();
  }
}

// The chosen nodes, and then those with most links in the panel whose names find room.
function paintNames(pen, points, linked) {
  const [width, height] = [pen.canvas.clientWidth, pen.canvas.clientHeight];
  Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: INK, strokeStyle: "#fff", lineWidth: 3 });
  pen.lineJoin = "round";
  pen.setLineDash([]);
  const [most, taken] = [Math.min((width / 85) * view.zoom ** 1.5 - 1, 60), []];
  const wanted = state.node < 0 ? (data.ends[state.edge] ?? []) : [state.node];
  for (const node of [...wanted, ...[...linked.keys()].sort((a, b) => linked.get(b) - linked.get(a))]) {
    if (taken.length >= most && !wanted.includes(node)) break;
    const [text, [at, y]] = [shortened(data.labels[node], 28), points[node]];
    const length = pen.measureText(text).width + 8;
    const x = Math.max(0, at + length > width ? at - length : at);
    if (at < 0 || at > width || y < 15 || y > height) continue;
    const meets = ([left, top, span]) => x < left + span && left < x + length && Math.abs(y - top) < 22;
    if (taken.some(meets)) continue;
    taken.push([x, y, length]);
    pen.strokeText(text, x + 5, y - 4);
    pen.fillText(text, x + 5, y - 4);
  }
}

export function paintMap(pen, panel) {
  const { canvas, lists, drawn } = panel;
  const points = pointsOf(canvas);
  // The fewer lines there are for the room, the bolder each is.
  const room =
    (Math.min(canvas.clientWidth, 1.3 * canvas.clientHeight) / 640) *
    Math.sqrt(view.zoom / Math.max(drawn.length * cover, 1));
  const [thickness, alpha] = [
    Math.min(0.45 + 26 * room * Math.min(1, 0.5 / cover), 2.6),
    Math.min(0.18 + 20 * room, 1),
  ];
  const stroke = (edges, style) => strokeEdges(pen, points, edges, style);
  if (lists && data.ends.length < 1500)
    stroke(data.ends.keys(), { colour: "#eceef2", thickness: 1, alpha: 1, arrows: false });
  if (state.edge >= 0)
    stroke([state.edge], { colour: CHOSEN, thickness: panel.holdsChosen ? 10 : 3, alpha: 0.9, arrows: false });
  if (!lists)
    stroke(drawn, { colour: "#4a5260", thickness: Math.min(thickness, 1.6), alpha: Math.min(0.025 + 11 * room, 0.9) });
  for (const observed of [0, 1]) {
    for (const [order, { layer, links }] of (lists ?? []).entries()) {
      const edges = links.filter((link) => link.observed === observed).map((link) => link.edge);
      const shift = lists.length < 5 ? (order - (lists.length - 1) / 2) * thickness * 0.6 : 0;
      const style = observed
        ? { thickness, alpha }
        : { thickness: 0.75 * thickness, alpha: 0.85 * alpha, dashes: [3, 1.5] };
      stroke(edges, { colour: layer.colour, shift, ...style });
    }
  }
  stroke(panel.wrong, { colour: ERROR, thickness: Math.max(1.3 * thickness, 1.2), alpha: 1 });
  if (state.edge >= 0 && panel.holdsChosen && (data.directed || alpha < 0.8))
    stroke([state.edge], { colour: INK, thickness: 1.6, alpha: 1 });

  const linked = new Map();
  for (const edge of drawn) for (const node of data.ends[edge]) linked.set(node, (linked.get(node) ?? 0) + 1);
  paintNodes(pen, points, linked);
  paintNames(pen, points, linked);
}
