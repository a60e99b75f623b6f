// The card beside the panels: an edge with its reasons and its answers, or a node with its links.
import { answerTo, canAnswer, denyRest, faultOf, hasLink, toggleAnswer } from "./answers.js";
import { $, cellWords, data, joined, layerName, make, markOf, percent, permilles, statement, titled } from "./data.js";
import { chooseEdge, linksOf, onChange, state } from "./state.js";

const EFFECTS = ["strongly against", "against", "slightly against", "", "slightly for", "for", "strongly for"];
let shownCard = "";

// The likeliest first or, where the model's view is hidden, in their own order.
export function layersInCard(edge) {
  const weight = (layer) =>
    (markOf(edge, layer) === "1" ? 2000 : (permilles[edge].get(layer) ?? 0)) + (markOf(edge, layer) === "?");
  return [...data.layers.keys()].sort((a, b) => (state.blind ? 0 : weight(b) - weight(a)));
}

function showReasons(row, edge, layer) {
  const list = make("ul", row);
  function add(effect, sign, textContent) {
    const item = make("li", list, { className: sign > 0 ? "for" : sign < 0 ? "against" : "" });
    make("em", item, { textContent: effect });
    make("span", item, { textContent });
  }
  const mark = markOf(edge, layer);
  const cause = data.causes.find(([own, first]) => own === edge && markOf(edge, first) === mark);
  if (cause) add("since", 0, statement(cause[2], edge, layer));
  for (const [, , strength, text] of data.reasons.filter(([own, at]) => own === edge && at === layer)) {
    add(EFFECTS[strength + 3], strength, statement(text, edge, layer));
  }
}

function showLayer(edge, layer, place) {
  const [name, { colour }] = [layerName(layer), data.layers[layer]];
  const row = make("div", $("edge"), { className: "cell" });
  row.style.borderColor = colour;
  const title = make("div", row);
  if (place < 9) make("kbd", title, { textContent: place + 1 });
  make("strong", title, { textContent: name });
  const hidden = state.blind && "?pa".includes(markOf(edge, layer));
  make("span", title, { textContent: hidden ? "" : ` ${cellWords(edge, layer)}` });
  const buttons = make("div", row);
  for (const [textContent, present] of Object.entries({ Yes: true, No: false })) {
    const button = make("button", buttons, { textContent, ariaLabel: `${textContent}: ${name}` });
    Object.assign(button, { layer, present, disabled: !canAnswer(edge, layer) });
    button.onclick = () => toggleAnswer(edge, layer, present);
  }
  if (!state.blind) showReasons(row, edge, layer);
}

function showEdge(edge) {
  const [layer, text] = data.verdicts[edge];
  const audited = "This edge was drawn for an audit, so what the model thinks of it is hidden. Answer every layer.";
  make("h3", $("edge"), { textContent: joined(data.ends[edge].map(titled)) });
  make("p", $("edge"), { textContent: state.blind ? audited : statement(text, edge, layer) });
  if (data.suspicions[edge] && !state.blind)
    make("p", $("edge"), { className: "note", textContent: data.suspicions[edge] });
  for (const [place, one] of layersInCard(edge).entries()) showLayer(edge, one, place);
  make("button", $("edge"), { id: "rest", textContent: "No to the rest", onclick: () => denyRest(edge) });
}

function showNode(node) {
  make("h3", $("node"), { textContent: titled(node) });
  if (data.stops[node]) make("p", $("node"), { className: "quiet", textContent: `Stops: ${data.stops[node]}` });
  for (const [at, layer] of data.layers.entries()) {
    if (!layer.degrees[node]) continue;
    const row = make("div", $("node"), { className: "cell" });
    const [[mean, sd], title] = [layer.degrees[node], make("div", row)];
    row.style.borderColor = layer.colour;
    make("strong", title, { textContent: layerName(at) });
    make("span", title, { textContent: ` degree ${mean}${sd ? ` \u00b1 ${sd}` : ""}` });
    const list = make("p", row, { className: "links" });
    const links = linksOf(at).filter((link) => data.ends[link.edge].includes(node));
    for (const { edge, permille, observed } of links.sort((a, b) => b.permille - a.permille)) {
      const [source, target] = data.ends[edge];
      const way = data.directed ? (source === node ? "to " : "from ") : "";
      const chance = observed ? "observed" : markOf(edge, at) === "p" ? "certain" : percent(permille);
      const textContent = `${way}${data.labels[source === node ? target : source]}: ${chance}`;
      make("button", list, { textContent, onclick: () => chooseEdge(edge) });
    }
  }
}

// An answer changes only the buttons and the warning, so the focus and the scrolling stay as they are.
function showAnswers(edge) {
  for (const button of $("edge").querySelectorAll(".cell button")) {
    button.setAttribute("aria-pressed", answerTo(edge, button.layer) === button.present);
  }
  $("rest").disabled = data.needsLink && !hasLink(edge);
  const fault = faultOf(edge);
  $("fault").textContent = fault && `${fault} Until then this edge stays out of the sheet.`;
}

onChange(() => {
  const card = state.node < 0 ? `${state.edge}` : `${state.node} ${state.least} ${state.observed} ${state.inferred}`;
  if (card !== shownCard) {
    for (const id of ["edge", "node", "fault"]) $(id).replaceChildren();
    if (state.edge >= 0) showEdge(state.edge);
    if (state.node >= 0) showNode(state.node);
    $("card").scrollTop = 0;
  }
  shownCard = card;
  $("nothing").hidden = state.edge >= 0 || state.node >= 0;
  if (state.edge >= 0) showAnswers(state.edge);
});
