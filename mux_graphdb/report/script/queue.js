// The lists of edges to check, and the keys.
import { answeredEdges, denyRest, edgeKey, edgeOfKey, faultOf, hasLink, toggleAnswer } from "./answers.js";
import { layersInCard } from "./card.js";
import { $, counted, data, joined, make } from "./data.js";
import { bringIntoView } from "./panels.js";
import { chooseEdge, onChange, state } from "./state.js";
import { itemsOf, store } from "./storage.js";

const TITLES = { suggested: "Worth observing", suspects: "Suspects", audit: "Audit", answered: "Answered" };
const inList = {}; // by list, the edge that the reader has come to
let list = Object.keys(data.queues)[0] ?? "answered";

const edgesIn = (name) => (name === "answered" ? answeredEdges() : data.queues[name]);

function visit(edge) {
  inList[list] = edgeKey(edge);
  store("place", "", { version: data.network.version, list, inList });
  chooseEdge(edge);
  bringIntoView(edge);
  const frame = $("panels").getBoundingClientRect();
  if (frame.bottom < 150 || frame.top > innerHeight - 150) $("explorer").scrollIntoView();
}

function step(by) {
  const edges = edgesIn(list);
  const at = edges.indexOf(edgeOfKey(inList[list]));
  if (edges.length) visit(edges.at(at < 0 ? Math.min(by, 0) : (at + by) % edges.length));
}

// After a reload, the list is where the reader left it.
export function resume() {
  const place = JSON.parse(itemsOf("place")[0]?.[1] ?? null);
  if (place?.version !== data.network.version || !edgesIn(place.list)) return;
  Object.assign(inList, place.inList);
  list = place.list;
  const edge = edgeOfKey(inList[list]);
  if (edge === undefined) return;
  chooseEdge(edge);
  bringIntoView(edge);
}

const tabs = [...Object.keys(data.queues), "answered"].map((name) => {
  const tab = make("button", $("lists"), { name });
  tab.onclick = () => {
    list = name;
    if (edgesIn(name).length) step(0);
    else chooseEdge(-1);
  };
  return tab;
});

function showLists() {
  const [edges, done] = [edgesIn(list), new Set(answeredEdges())];
  for (const tab of tabs) {
    tab.textContent = `${TITLES[tab.name]} ${edgesIn(tab.name).length}`;
    tab.setAttribute("aria-pressed", tab.name === list);
  }
  $("listed").replaceChildren();
  make("option", $("listed"), {
    value: -1,
    textContent: `Choose among ${counted(edges.length, "edge")}`,
    hidden: true,
  });
  for (const [at, edge] of edges.entries()) {
    const mark = done.has(edge) ? (faultOf(edge) ? "! " : "\u2713 ") : "";
    const textContent = `${mark}${at + 1} of ${edges.length}: ${joined(data.ends[edge].map((node) => data.labels[node]))}`;
    make("option", $("listed"), { value: edge, textContent });
  }
  $("listed").value = edges.includes(state.edge) ? state.edge : -1;
  $("queue").style.visibility = edges.length ? "" : "hidden";
}

$("next").onclick = () => step(1);
$("previous").onclick = () => step(-1);
$("listed").oninput = () => visit(Number($("listed").value));

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.type === "search") return;
  if (event.target.closest?.("#rows")) return; // There, a letter chooses a layer.
  const digit = /^(?:Digit|Numpad)([1-9])$/.exec(event.code);
  const layer = digit && state.edge >= 0 ? layersInCard(state.edge)[digit[1] - 1] : undefined;
  if (event.key === "j" || event.key === "k") step(event.key === "j" ? 1 : -1);
  else if (layer !== undefined) toggleAnswer(state.edge, layer, !event.shiftKey);
  else if (event.key !== "x" || state.edge < 0) return;
  else if (hasLink(state.edge) || !data.needsLink) denyRest(state.edge);
  else $("fault").textContent = "Say yes to a layer first, and then no to the rest.";
  event.preventDefault(); // A list that has the focus would take the key for a search.
});
onChange(showLists);
$("stepping").hidden = !Object.keys(data.queues).length;
