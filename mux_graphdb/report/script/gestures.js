// A mouse and fingers on a canvas: a drag moves, a pinch or a double click zooms, and a click chooses.
// One finger that goes up or down scrolls the page, so it takes two to move the picture that way.
import { data, joined, titled } from "./data.js";
import { moveBy, pick, zoomBy } from "./geometry.js";
import { chooseEdge, chooseNode } from "./state.js";

// The middle of some pointers, and how far they lie from it.
function gripOf(pointers) {
  const points = [...pointers.values()];
  const [x, y] = [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
  return { x, y, spread: points.reduce((sum, point) => sum + Math.hypot(point[0] - x, point[1] - y), 0) };
}

export function listen(panel, redraw) {
  const { canvas } = panel;
  const pointers = new Map();
  let [moved, reach] = [0, 7];

  function place(event) {
    const box = canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }
  function hover(event) {
    const { node, edge } = pick(panel, ...place(event), 7);
    canvas.title = node >= 0 ? titled(node) : edge >= 0 ? joined(data.ends[edge].map(titled)) : "";
    canvas.style.cursor = canvas.title ? "pointer" : "";
  }

  canvas.onpointerdown = (event) => {
    if (event.isPrimary) pointers.clear();
    [moved, reach] = [pointers.size ? Infinity : 0, event.pointerType === "touch" ? 16 : 7];
    pointers.set(event.pointerId, place(event));
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!pointers.has(event.pointerId)) return hover(event);
    const before = gripOf(pointers);
    pointers.set(event.pointerId, place(event));
    const after = gripOf(pointers);
    const scrolls = event.pointerType === "touch" && pointers.size === 1;
    moveBy(canvas, after.x - before.x, scrolls ? 0 : after.y - before.y);
    if (before.spread && after.spread) zoomBy(after.spread / before.spread, canvas, after.x, after.y);
    moved += Math.hypot(after.x - before.x, after.y - before.y);
    redraw();
  };
  canvas.addEventListener("touchmove", (event) => event.touches.length > 1 && event.preventDefault(), {
    passive: false,
  });
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onclick = (event) => {
    if (moved > reach / 1.5 || event.detail > 1) return;
    const { node, edge } = pick(panel, ...place(event), reach);
    if (edge >= 0) chooseEdge(edge);
    else chooseNode(node);
  };
  canvas.ondblclick = (event) => {
    zoomBy(2, canvas, ...place(event));
    redraw();
  };
  canvas.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomBy(Math.exp(-Math.max(-60, Math.min(event.deltaY, 60)) / 200), canvas, ...place(event));
    redraw();
  };
}
