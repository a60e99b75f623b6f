// The report's data, and the words for it. Names reach the page only through textContent, value and fillText.

export const $ = (id) => document.getElementById(id);
export const data = JSON.parse($("data").textContent);

export function make(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

export const degree = data.ids.map(() => 0);
for (const ends of data.ends) for (const node of ends) degree[node]++;
export const byDegree = [...degree.keys()].sort((a, b) => degree[b] - degree[a]);

// By edge, a map from each layer to its reliability there in thousandths, where that reaches 1%.
export const permilles = data.ends.map(() => new Map());
for (const [at, layer] of data.layers.entries()) {
  for (const [place, edge] of layer.edges.entries()) permilles[edge].set(at, layer.permille[place]);
}

// A cell is observed present (1) or absent (0), forced to be present (p) or absent (a), ruled out (r), or open (?).
export const markOf = (edge, layer) => data.patterns[data.cells[edge]][layer];

// To the nearest percent, as the sentences have it too. An open cell never reads as certain.
export function percent(permille = 0) {
  if (permille < 10) return "under 1%";
  return permille >= 995 ? "over 99%" : `${Math.round(permille / 10)}%`;
}

export function cellWords(edge, layer) {
  const words = { 1: "observed present", 0: "observed absent", p: "present", a: "absent", r: "ruled out" };
  return words[markOf(edge, layer)] ?? percent(permilles[edge].get(layer));
}

// Such as "70 links" or, out of a larger `total`, "70 of 96 links".
export function counted(count, noun, total = count) {
  const part = count < total ? `${count.toLocaleString("en")} of ` : "";
  return `${part}${total.toLocaleString("en")} ${noun}${total === 1 ? "" : "s"}`;
}

export function titled(node) {
  return data.labels[node] === data.ids[node] ? data.ids[node] : `${data.labels[node]} (${data.ids[node]})`;
}

// Among counts, a name that is a number needs its noun.
const spoken = (name, noun) => (/^[0-9]+$/.test(name) ? `${noun} ${name}` : name);
export const LAYER = data.windows ? "window" : "layer";
export const layerName = (layer) => spoken(data.layers[layer].name, LAYER);

export const joined = (names) => names.join(data.directed ? " \u2192 " : " \u2013 ");

// A stored statement, with the names of an edge's ends and of a layer in place of its marks.
export function statement(text, edge, layer) {
  const names = [...data.ends[edge].map((node) => spoken(data.labels[node], "node")), layerName(layer)];
  return data.texts[text].replace(/[\ue000-\ue002]/g, (mark) => names[mark.charCodeAt(0) - 0xe000]);
}
