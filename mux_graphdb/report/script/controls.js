// The controls above the panels: what is drawn, the layers, the search, and the zoom.
import { $, byDegree, counted, data, LAYER, make } from "./data.js";
import { zoomBy } from "./geometry.js";
import { redraw } from "./panels.js";
import { changed, chooseNode, onChange, resetState, state, view, wholeView } from "./state.js";

const SWITCHES = ["observed", "inferred", "errors", "apart", "matrix"];
const isWhole = data.ends.length === data.sizes.edges;
const drawnPart = `The picture has ${counted(data.ids.length, "node", data.sizes.nodes)}.`;

function set(choices) {
  Object.assign(state, choices);
  changed();
}

for (const id of SWITCHES) {
  $(id).oninput = () => {
    if (id === "matrix") wholeView();
    set({ [id]: $(id).checked });
  };
}
$("threshold").oninput = () => set({ least: Math.round($("threshold").value * 1000) });
$("errors").parentElement.hidden = !data.layers[0].wrong;

const layerBoxes = data.layers.map((layer) => {
  const holder = make("label", $("layers"));
  const box = make("input", holder, { type: "checkbox" });
  box.style.accentColor = layer.colour;
  box.oninput = () => set({ layers: new Set([...layerBoxes.keys()].filter((at) => layerBoxes[at].checked)) });
  make("span", holder, { textContent: ` ${layer.name}` });
  return box;
});
$("all").onclick = () => set({ layers: new Set(data.layers.keys()) });
$("none").onclick = () => set({ layers: new Set() });
$("choice").hidden = data.layers.length <= 3;

function search() {
  const plain = (name) => name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const text = plain($("search").value.trim());
  const names = (node) => [data.labels[node], data.ids[node], ...data.stops[node].split(" | ")].map(plain);
  const found = text ? byDegree.filter((node) => names(node).some((name) => name.includes(text))) : [];
  $("names").replaceChildren();
  for (const node of found.slice(0, 20)) make("option", $("names"), { value: data.labels[node] });
  // Where nodes are left out, a part of one name may be the whole name of one of those.
  const node = found.find((one) => names(one).includes(text)) ?? (isWhole ? found[0] : undefined) ?? -1;
  $("unfound").hidden = !text || node >= 0;
  wholeView();
  if (node >= 0 && !state.matrix) Object.assign(view, { zoom: 2.5, x: data.places[node][0], y: data.places[node][1] });
  chooseNode(node);
}
$("search").oninput = search;
$("search").onkeydown = (event) => {
  if (event.key === "Enter") $("search").blur(); // The keys then step through the lists again.
};
$("unfound").textContent = isWhole ? "No node has that in its name." : `No node of that name is drawn. ${drawnPart}`;
$("part").textContent = isWhole ? "" : `${drawnPart} They are those of highest degree, and those in the lists.`;

// The list of layers says when it hides some.
$("more").onclick = () => $("layers").classList.toggle("whole");
new ResizeObserver(() => {
  const whole = $("layers").classList.contains("whole");
  $("more").hidden = !whole && $("layers").scrollHeight <= $("layers").clientHeight + 2;
  $("more").textContent = whole ? "List fewer" : `List all ${data.layers.length}`;
}).observe($("layers"));

for (const [id, factor] of Object.entries({ closer: 1.5, farther: 1 / 1.5 })) {
  $(id).onclick = () => {
    zoomBy(factor);
    redraw();
  };
}

export function resetAll() {
  $("search").value = "";
  $("unfound").hidden = true;
  resetState();
  changed();
  $("panels").scrollTop = 0;
}
$("reset").onclick = resetAll;

onChange(() => {
  for (const id of SWITCHES) $(id).checked = state[id];
  for (const [at, box] of layerBoxes.entries()) box.checked = state.layers.has(at);
  $("threshold").value = state.least / 1000;
  $("level").value = `${state.least / 10}%`;
  $("on").textContent = `${state.layers.size} of ${data.layers.length} ${LAYER}s are on.`;
  $("map-hint").hidden = state.matrix;
  $("matrix-hint").hidden = !state.matrix;
});
$("placed").textContent = data.real
  ? "Nodes are at their real positions; far outliers are drawn nearer."
  : "Nodes are placed near those that they are linked with.";
