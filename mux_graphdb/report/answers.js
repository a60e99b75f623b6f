
// Explaining an edge, and taking the reader's answers. This follows page.js in one script.
const asked = data.questions;
const storageKey = `mux-graphdb answers ${asked.key}`;
let answers = new Map(); // by [source, target, layer] as JSON: true or false
let inQueue = -1;
let kept = true;
try {
  answers = new Map(JSON.parse(localStorage.getItem(storageKey) ?? "[]"));
} catch {
  kept = false;
}

function cellKey(edge, layer) {
  return JSON.stringify([...asked.ends[edge].map((node) => asked.ids[node]), data.layers[layer].name]);
}

function layersOf(edge) {
  return [...new Set([...asked.layers[edge], ...data.layers.keys()])];
}

// Giving the same answer again takes it back.
function answer(layer, present) {
  const key = cellKey(chosenEdge, layer);
  if (answers.get(key) === present) answers.delete(key);
  else answers.set(key, present);
  saveAnswers();
}

function saveAnswers() {
  try {
    localStorage.setItem(storageKey, JSON.stringify([...answers]));
  } catch {
    kept = false;
  }
  showEdge();
}

function reasonsOf(edge, place) {
  const [source, target] = asked.ends[edge].map((node) => asked.names[node]);
  const words = (reason) => reason.replace(/\{(source|target)\}/, (_, end) => (end === "source" ? source : target));
  return (asked.hundredths[edge][place] ?? [])
    .map((value, at) => [value / 100, words(asked.reasons[at])])
    .filter(([value]) => Math.abs(value) >= 0.05)
    .sort((a, b) => Math.abs(b[0]) - Math.abs(a[0]))
    .map(([value, reason]) => `${value > 0 ? "+" : "\u2212"}${Math.abs(value).toFixed(1)} ${reason}`);
}

function showLayer(parent, edge, layer, place) {
  const row = make("div", parent, { className: "cell" });
  const [state, permille] = [asked.state[edge][place], asked.permille[edge][place]];
  const inferred = permille ? `${Math.floor(permille / 10)}%` : place < asked.layers[edge].length ? "under 1%" : "less likely";
  const title = make("div", row);
  make("strong", title, { textContent: `${place < 9 ? `${place + 1}. ` : ""}${data.layers[layer].name} ` }).style.color = data.layers[layer].colour;
  make("span", title, { textContent: state >= 0 ? `observed ${state ? "present" : "absent"}` : inferred });
  const buttons = make("div", row);
  for (const [textContent, present] of [["Yes", true], ["No", false]]) {
    const ariaPressed = String(answers.get(cellKey(edge, layer)) === present);
    const ariaLabel = `${textContent}: ${data.layers[layer].name}`;
    make("button", buttons, { textContent, ariaPressed, ariaLabel }).onclick = () => answer(layer, present);
  }
  const list = make("ul", row, { className: "quiet" });
  for (const textContent of reasonsOf(edge, place)) make("li", list, { textContent });
}

function showEdge() {
  const [edge, card] = [chosenEdge, $("edge")];
  $("tally").textContent = `${answers.size} answered${kept ? "" : "; this browser does not keep them, so download before you leave"}.`;
  $("download").disabled = $("forget").disabled = !answers.size;
  card.replaceChildren();
  if (edge < 0) return;
  const pair = (ends) => ends.map((node) => asked.names[node]).join(data.directed ? " \u2192 " : " \u2013 ");
  make("h3", card, { textContent: pair(asked.ends[edge]) });
  const at = asked.queue.findIndex(([queued]) => queued === edge);
  if (at >= 0) make("p", card, { className: "quiet", textContent: `${at + 1} of ${asked.queue.length}. ${asked.queue[at][1]}` });
  const cells = make("div", card, { className: "cells" });
  layersOf(edge).forEach((layer, place) => showLayer(cells, edge, layer, place));
  const weighty = asked.observations.filter((row) => row[0] === edge);
  const said = weighty.map(([, source, target, layer, present]) => `${pair([source, target])} is ${present ? "" : "not "}in ${data.layers[layer].name}`);
  if (said.length) make("p", card, { className: "quiet", textContent: `What weighs most: ${said.join("; ")}.` });
}

function step(by) {
  if (!asked.queue.length) return;
  inQueue = (Math.max(inQueue, by > 0 ? -1 : 0) + by + asked.queue.length) % asked.queue.length;
  chooseEdge(asked.queue[inQueue][0], true);
}

// A spreadsheet would run a name that starts like a formula, so it gets an apostrophe, which `mux import` takes off.
function sheet() {
  const field = (text) => `"${text.replace(/^(?='*[=+\-@\t\r])/, "'").replaceAll('"', '""')}"`;
  const rows = [...answers].map(([key, present]) => [...JSON.parse(key).map(field), present ? "yes" : "no"].join(","));
  return `\ufeff${["source,target,layer,present", ...rows].join("\r\n")}\r\n`;
}

$("next").onclick = () => step(1);
$("previous").onclick = () => step(-1);
$("next").disabled = $("previous").disabled = !asked.queue.length;
$("download").onclick = () => {
  const href = URL.createObjectURL(new Blob([sheet()], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "answers.csv" }).click();
};
$("forget").onclick = () => {
  if (!confirm("Forget all answers in this browser?")) return;
  answers.clear();
  saveAnswers();
};
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.type === "search") return;
  const digit = /^(?:Digit|Numpad)([1-9])$/.exec(event.code);
  const layer = digit && chosenEdge >= 0 ? layersOf(chosenEdge)[digit[1] - 1] : undefined;
  if (event.key === "j" || event.key === "k") step(event.key === "j" ? 1 : -1);
  else if (layer !== undefined) answer(layer, !event.shiftKey);
  else if (event.key === "x" && chosenEdge >= 0) {
    for (const key of [...data.layers.keys()].map((at) => cellKey(chosenEdge, at))) answers.set(key, answers.get(key) ?? false);
    saveAnswers();
  }
});
showEdge();
