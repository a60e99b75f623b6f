// What the reader has chosen. Whoever changes it calls `changed`, and the parts of the page that listen follow.
import { data } from "./data.js";

export const extent = [0, 1].map((axis) => Math.max(0.05, ...data.places.map((place) => place[axis])));
const hops = data.ends.map(([a, b]) =>
  Math.hypot(...[0, 1].map((axis) => data.places[a][axis] - data.places[b][axis])),
);
export const shortHop = hops.sort((a, b) => a - b)[Math.floor(hops.length / 4)] ?? 1;
// The short hops of a map cover little of it, so each counts for less.
export const cover = Math.min(1, 12 * shortHop);

const usualLinks =
  data.layers.reduce((sum, layer) => sum + layer.permille.filter((value) => value >= 500).length, 0) /
  data.layers.length;

export const view = {};
export const state = {};
const listeners = [];

export const onChange = (listener) => listeners.push(listener);

export function changed() {
  for (const listener of listeners) listener();
}

export function wholeView() {
  Object.assign(view, { zoom: 1, x: extent[0] / 2, y: extent[1] / 2 });
}

// Of many layers, the largest start switched on, since all at once would be a blur. Of windows, the latest do.
function firstLayers() {
  const all = [...data.layers.keys()];
  const first = data.windows ? all.reverse() : all.sort((a, b) => data.layers[b].size - data.layers[a].size);
  return new Set(first.slice(0, innerWidth < 800 && all.length > 6 ? 3 : 11));
}

export function resetState() {
  wholeView();
  Object.assign(state, {
    least: 500,
    observed: true,
    inferred: true,
    errors: false,
    apart: data.layers.length > 6 || data.ends.length * cover > 1500,
    matrix: !data.real && usualLinks > Math.max(8 * data.ids.length, 500),
    layers: firstLayers(),
    node: -1,
    edge: -1,
    blind: false, // The chosen edge is audited, so nothing of what the model thinks of it is shown.
  });
}

export function chooseNode(node) {
  Object.assign(state, { node, edge: -1, blind: false });
  changed();
}

export function chooseEdge(edge) {
  Object.assign(state, { node: -1, edge, blind: data.queues.audit?.includes(edge) ?? false });
  changed();
}

// A layer's links that the controls let through, each with its edge, its reliability and whether it was observed.
export function linksOf(at) {
  const { edges, permille, observed } = data.layers[at];
  return edges
    .map((edge, place) => ({ edge, permille: permille[place], observed: observed[place] }))
    .filter((link) => link.permille >= state.least && (link.observed ? state.observed : state.inferred))
    .filter((link) => link.observed || !state.blind || link.edge !== state.edge);
}

// How many more of them lie on edges that are not drawn.
export function undrawnLinks(at) {
  const { undrawnObserved, undrawnInferred } = data.layers[at];
  const inferred = undrawnInferred.slice(state.least / 10).reduce((a, b) => a + b, 0);
  return (state.observed ? undrawnObserved : 0) + (state.inferred ? inferred : 0);
}
