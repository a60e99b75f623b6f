// Where things lie on a canvas, as a map or as a matrix, and what lies at a point.
import { byDegree, data } from "./data.js";
import { cover, extent, state, view } from "./state.js";

const NAME_MARGIN = 8 + 6 * Math.min(Math.max(...data.labels.map((name) => name.length)), 14); // pixels

export function scaleOf(canvas) {
  return 0.94 * view.zoom * Math.min(canvas.clientWidth / extent[0], canvas.clientHeight / extent[1]);
}

export function pointsOf(canvas) {
  const [scale, x, y] = [scaleOf(canvas), canvas.clientWidth / 2, canvas.clientHeight / 2];
  return data.places.map((place) => [x + (place[0] - view.x) * scale, y - (place[1] - view.y) * scale]);
}

// In the matrix, nodes are grouped by their community in the aggregate, and then sorted by degree.
export const matrixOrder = [...byDegree].sort((a, b) => data.groups[a] - data.groups[b]);
export const rank = [];
for (const [at, node] of matrixOrder.entries()) rank[node] = at;

// The matrix's corner, the side of one square, the margin that holds names, and the corners of an edge's squares.
export function gridOf(canvas) {
  const [width, height, scale] = [canvas.clientWidth, canvas.clientHeight, scaleOf(canvas)];
  const margin = Math.min(width, height) > 3.5 * NAME_MARGIN + 60 ? NAME_MARGIN : 0;
  const side = (Math.min(width, height) - margin - 8) * view.zoom;
  const left = (width + margin - side) / 2 + (extent[0] / 2 - view.x) * scale;
  const top = (height + margin - side) / 2 - (extent[1] / 2 - view.y) * scale;
  const size = side / rank.length;
  const corner = (row, column) => [left + rank[column] * size, top + rank[row] * size];
  function corners(edge) {
    const [source, target] = data.ends[edge];
    return data.directed ? [corner(source, target)] : [corner(source, target), corner(target, source)];
  }
  return { left, top, size, margin, corners, names: [Math.max(left, margin), Math.max(top, margin)] };
}

export function zoomBy(factor, canvas, x, y) {
  const before = canvas && scaleOf(canvas);
  view.zoom = Math.min(Math.max(view.zoom * factor, 0.5), 200);
  if (!canvas) return;
  // The point under the pointer stays in place.
  const [change, margin] = [1 / before - 1 / scaleOf(canvas), state.matrix ? gridOf(canvas).margin : 0];
  view.x += (x - (canvas.clientWidth + margin) / 2) * change;
  view.y -= (y - (canvas.clientHeight + margin) / 2) * change;
}

export function moveBy(canvas, dx, dy) {
  view.x -= dx / scaleOf(canvas);
  view.y += dy / scaleOf(canvas);
}

export function centreOnEdge(canvas, edge) {
  const [a, b] = data.ends[edge].map((node) => data.places[node]);
  if (!state.matrix) {
    const zoom = Math.max(
      1,
      Math.min(0.2 / Math.hypot(a[0] - b[0], a[1] - b[1]), data.ends.length * cover > 1500 ? 2 : 30),
    );
    return Object.assign(view, { zoom, x: (a[0] + b[0]) / 2, y: (a[1] + b[1]) / 2 });
  }
  view.zoom = Math.max(1, rank.length / 40);
  const grid = gridOf(canvas);
  const [x, y] = grid.corners(edge)[0];
  const middle = (length) => (length + grid.margin - grid.size) / 2;
  moveBy(canvas, middle(canvas.clientWidth) - x, middle(canvas.clientHeight) - y);
}

// The item of least distance, if that is within the reach, and else -1.
function nearest(items, distance, reach) {
  let [found, least] = [-1, reach];
  for (const item of items) {
    const length = distance(item);
    if (length < least) [found, least] = [item, length];
  }
  return found;
}

// The node or the edge at a point, of those that this panel has drawn. A finger has more reach than a mouse.
export function pick({ canvas, drawn, nodes }, x, y, reach) {
  if (state.matrix) {
    const { left, top, size, corners, names } = gridOf(canvas);
    if (x < names[0] || y < names[1]) {
      const along = x < names[0] ? y - top : x - left;
      return { node: x < names[0] && y < names[1] ? -1 : (matrixOrder[Math.floor(along / size)] ?? -1), edge: -1 };
    }
    const away = ([a, b]) => Math.max(Math.abs(a + size / 2 - x), Math.abs(b + size / 2 - y));
    return {
      node: -1,
      edge: nearest(drawn, (edge) => Math.min(...corners(edge).map(away)), Math.max(size / 2, reach / 2)),
    };
  }
  const points = pointsOf(canvas);
  const toNode = (node) => Math.hypot(points[node][0] - x, points[node][1] - y);
  function toEdge(edge) {
    const [[ax, ay], [bx, by]] = data.ends[edge].map((node) => points[node]);
    const share = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1);
    const along = Math.max(0, Math.min(share, 1));
    return Math.hypot(ax + along * (bx - ax) - x, ay + along * (by - ay) - y);
  }
  const edge = nearest(nodes, toNode, reach / 2) < 0 ? nearest(drawn, toEdge, reach) : -1;
  return { edge, node: edge < 0 ? nearest(nodes, toNode, 2 * reach) : -1 };
}
