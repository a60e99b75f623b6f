// The reader's answers on edges, and the sheet that they make. An edge is known by its ids, drawn or not.
import { $, counted, data, joined, markOf } from "./data.js";
import { csvField, Kept, saveSheet } from "./kept.js";
import { changed, onChange } from "./state.js";
import { unsaved } from "./storage.js";

const GONE = "gone"; // the label of a cell whose edge or layer the network no longer has
export const edgeKey = (edge) => JSON.stringify(data.ends[edge].map((node) => data.ids[node]));
const edgeByKey = new Map(data.ends.map((_, edge) => [edgeKey(edge), edge]));
const nodeById = new Map(data.ids.map((id, node) => [id, node]));
const labelsByChecksums = new Map(data.network.edges.map(([a, b, at]) => [`${a},${b}`, data.network.patterns[at]]));

export const edgeOfKey = (key) => edgeByKey.get(key);
export const canAnswer = (edge, layer) => markOf(edge, layer) !== "r";
const reverseOf = (edge) => edgeOfKey(JSON.stringify(JSON.parse(edgeKey(edge)).reverse()));
const subjectOf = (edge, layer) => JSON.stringify([edgeKey(edge), data.layers[layer].name]);
const layerOf = (subject) => JSON.parse(subject)[1];

function crc32(text) {
  let sum = -1;
  for (const byte of new TextEncoder().encode(text)) {
    sum ^= byte;
    for (let bit = 0; bit < 8; bit++) sum = (sum >>> 1) ^ (sum & 1 ? 0xedb88320 : 0);
  }
  return ~sum >>> 0;
}

const keptCells = new Kept("answer", (subject) => {
  const [key, name] = JSON.parse(subject);
  const [labels, at] = [labelsByChecksums.get(JSON.parse(key).map(crc32).join()), data.network.layers.indexOf(name)];
  if (at < 0 || (!labels && data.network.complete)) return GONE;
  const layer = data.layers.findIndex((one) => one.name === name);
  if (edgeByKey.has(key) && !canAnswer(edgeOfKey(key), layer)) return false;
  return { 1: true, 0: false }[labels?.[at]] ?? null;
});

// By the key of an edge, a map from its cells to their answers.
const answered = new Map();

function readAnswers() {
  answered.clear();
  for (const [subject, answer] of keptCells.read()) {
    const [key] = JSON.parse(subject);
    answered.set(key, (answered.get(key) ?? new Map()).set(subject, answer));
  }
}

const answersOn = (key) => [...(answered.get(key)?.values() ?? [])];
export const answeredEdges = () => [...answered.keys()].flatMap((key) => edgeOfKey(key) ?? []).sort((a, b) => a - b);
export const answerTo = (edge, layer) => answered.get(edgeKey(edge))?.get(subjectOf(edge, layer))?.present;

// A symmetric layer has the same answer in both directions. Without an answer, the cell's is taken back.
function answerCells(edge, layers, present) {
  const both = [edge, reverseOf(edge) ?? edge];
  for (const layer of layers) {
    for (const one of data.symmetric.includes(layer) ? both : [edge]) {
      if (present === undefined) keptCells.discard(subjectOf(one, layer));
      else keptCells.give(subjectOf(one, layer), { present });
    }
  }
  readAnswers();
  // A later report may not draw these edges, and could then not tell whether they are finished.
  for (const one of both) {
    const [answers, unfinished] = [answered.get(edgeKey(one)) ?? [], faultOf(one) !== ""];
    for (const [subject, answer] of answers) keptCells.amend(subject, { ...answer, unfinished });
  }
  changed();
}

// Giving the same answer again takes it back.
export function toggleAnswer(edge, layer, present) {
  if (canAnswer(edge, layer)) answerCells(edge, [layer], answerTo(edge, layer) === present ? undefined : present);
}

function cellsAfter(edge) {
  const labels = { 1: true, 0: false, r: false };
  return data.layers.map((_, layer) => answerTo(edge, layer) ?? labels[markOf(edge, layer)] ?? null);
}

export const hasLink = (edge) => cellsAfter(edge).includes(true);

// Only the cells that are not known get a no, so no label is overruled unseen.
export function denyRest(edge) {
  readAnswers();
  const unknown = cellsAfter(edge).flatMap((cell, layer) => (cell === null ? layer : []));
  if (hasLink(edge) || !data.needsLink) answerCells(edge, unknown, false);
}

function ownFault(edge) {
  const [cells, [least, most]] = [cellsAfter(edge), data.bounds[edge]];
  const [links, possible] = [cells.filter((cell) => cell).length, cells.filter((cell) => cell !== false).length];
  if (data.needsLink && !possible) return "An edge is in some layer. Say yes to the right one.";
  if (possible < least) return `It is in ${least} layers. Say yes to more of them, or take a no back.`;
  return links > most ? `It is in no more than ${most} layer(s). Say no to the others.` : "";
}

// Why an edge's answers must stay out of the sheet: an import would refuse them.
export function faultOf(edge) {
  if (!answered.has(edgeKey(edge))) return "";
  const reverse = data.symmetric.some((layer) => answerTo(edge, layer) !== undefined) ? reverseOf(edge) : undefined;
  return ownFault(edge) || (reverse !== undefined && ownFault(reverse) ? "The edge back needs a layer too." : "");
}

const isDisputed = (key) => answersOn(key).some((answer) => answer.disputed);
const isUnfinished = (key) => (edgeByKey.has(key) ? faultOf(edgeOfKey(key)) : answersOn(key)[0].unfinished);
const readyKeys = () => [...answered.keys()].filter((key) => !isDisputed(key) && !isUnfinished(key)).sort();

function described(key) {
  const answers = [...answered.get(key)];
  function inWords(some, value) {
    const [yes, no] = [true, false].map((said) =>
      some.filter((one) => one[1][value] === said).map(([cell]) => layerOf(cell)),
    );
    return [...yes, ...(no.length > 3 ? [`not ${no.length} others`] : no.map((name) => `not ${name}`))].join(", ");
  }
  const ends = joined(JSON.parse(key).map((id) => data.labels[nodeById.get(id)] ?? id));
  const words = `${ends}: you said ${inWords(answers, "present")}${isUnfinished(key) ? ", which is unfinished" : ""}.`;
  const disputed = answers.filter(([, answer]) => answer.disputed);
  const isGone = disputed.some(([, answer]) => answer.label === GONE);
  const says = isGone ? "has no such edge or layer any more" : `says ${inWords(disputed, "label")}`;
  return { words, answers, dispute: disputed.length ? `The network ${says}. Settle it for the download.` : "" };
}

function showTally() {
  const [keys, ready] = [[...answered.keys()], readyKeys()];
  const unsent = ready.filter((key) => answersOn(key).some((answer) => !answer.sent)).length;
  const disputed = keys.filter(isDisputed).length;
  const parts = [`${counted(ready.length, "edge")} answered`];
  if (unsent < ready.length) parts.push(unsent ? `${unsent} since the download` : "all downloaded");
  if (disputed) parts.push(`${disputed} to settle`);
  if (keys.length > ready.length + disputed) parts.push(`${keys.length - ready.length - disputed} unfinished`);
  $("tally").textContent = `${parts.join(", ")}.`;
  $("download").disabled = !ready.length;
  $("forget").disabled = !keys.length;
  $("unsaved").hidden = !unsaved.size;
  const listed = keys.filter((key) => isDisputed(key) || !edgeByKey.has(key));
  keptCells.show($("kept"), listed.map(described), "Answered edges that are not drawn here");
}

// The last column marks the rows as answers, as in `network/row_identity.py`.
$("download").onclick = () => {
  readAnswers();
  const lines = ["source,target,layer,present,mux_sheet"];
  for (const key of readyKeys()) {
    for (const [subject, answer] of answered.get(key)) {
      const names = [...JSON.parse(key), layerOf(subject)];
      const mark = ["mux", ...names.map(encodeURIComponent)].join("/");
      lines.push([...names.map(csvField), answer.present ? "yes" : "no", mark].join(","));
      keptCells.markSent(subject, answer);
    }
  }
  saveSheet(lines, "answers.csv");
};

$("forget").onclick = () => {
  if (!confirm(`Discard your answers on ${counted(answered.size, "edge")}?`)) return;
  for (const answers of answered.values()) for (const subject of answers.keys()) keptCells.discard(subject);
  changed();
};

onChange(readAnswers);
onChange(showTally);
