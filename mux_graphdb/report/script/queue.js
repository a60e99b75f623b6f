// The lists of edges to check, the tally of answers, and the keys.
import {
  answers,
  denyRest,
  edgeKey,
  edgeOfKey,
  faultOf,
  forgetAnswers,
  hasLink,
  readyEdges,
  saveSheet,
  storage,
  stored,
  takeSheet,
  toggleAnswer,
} from "./answers.js";
import { layersInCard } from "./card.js";
import { $, counted, data, joined, make } from "./data.js";
import { bringIntoView } from "./panels.js";
import { chooseEdge, onChange, state } from "./state.js";

const TITLES = { suggested: "Worth observing", suspects: "Suspects", audit: "Audit", answered: "Answered" };
const PLACE_KEY = `mux-graphdb place ${data.key}`;
const inList = {}; // by list, the edge that the reader has come to
let list = Object.keys(data.queues)[0] ?? "answered";

const edgesIn = (name) => (name === "answered" ? [...answers.keys()].sort((a, b) => a - b) : data.queues[name]);

function visit(edge) {
  inList[list] = edgeKey(edge);
  stored((items) => items.setItem(PLACE_KEY, JSON.stringify({ version: data.version, list, inList })));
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
  const place = stored((items) => JSON.parse(items.getItem(PLACE_KEY)));
  if (place?.version !== data.version || !edgesIn(place.list)) return;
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
  const edges = edgesIn(list);
  for (const tab of tabs) {
    tab.textContent = `${TITLES[tab.name]} ${edgesIn(tab.name).length}`;
    tab.setAttribute("aria-pressed", tab.name === list);
  }
  $("listed").replaceChildren();
  make("option", $("listed"), {
    value: -1,
    textContent: edges.length ? `Choose among ${counted(edges.length, "edge")}` : "No edges",
    hidden: true,
  });
  for (const [at, edge] of edges.entries()) {
    const mark = answers.has(edge) ? (faultOf(edge) ? "! " : "\u2713 ") : "";
    const textContent = `${mark}${at + 1} of ${edges.length}: ${joined(data.ends[edge].map((node) => data.labels[node]))}`;
    make("option", $("listed"), { value: edge, textContent });
  }
  $("listed").value = edges.includes(state.edge) ? state.edge : -1;
  for (const id of ["next", "previous", "listed"]) $(id).disabled = !edges.length;
}

function showTally() {
  const ready = readyEdges();
  const unsent = ready.filter((edge) => [...answers.get(edge).values()].some((answer) => !answer.sent));
  const held = answers.size - ready.length;
  const parts = [`${counted(ready.length, "edge")} answered`];
  if (unsent.length < ready.length)
    parts.push(unsent.length ? `${unsent.length} since the download` : "all downloaded");
  if (held) parts.push(`${held} unfinished`);
  $("tally").textContent = `${parts.join(", ")}.`;
  $("download").disabled = !ready.length;
  $("forget").disabled = !answers.size;
  const dropped = `${counted(storage.dropped, "downloaded answer")} that the network does not hold will not be offered again.`;
  $("kept").textContent = !storage.works
    ? "This browser keeps no answers, so download before you leave."
    : storage.dropped
      ? dropped
      : "";
}

$("next").onclick = () => step(1);
$("previous").onclick = () => step(-1);
$("listed").oninput = () => visit(Number($("listed").value));
$("download").onclick = () => saveSheet(takeSheet(), "answers.csv");
$("forget").onclick = () => confirm("Forget all answers in this report?") && forgetAnswers();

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
onChange(showTally);
