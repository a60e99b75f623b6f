// The reader's answers: where they are kept, which of them still count, and the sheet that they make.
//
// Each answer has a key of its own in the browser's storage, so that two tabs cannot overwrite each other's. It notes
// what the network held for its cell when it was given, in which version of the network, and if it was downloaded.
import { data, markOf } from "./data.js";
import { changed } from "./state.js";

const PREFIX = `mux-graphdb answer ${data.key} `;
const edgeByIds = new Map(data.ends.map((ends, edge) => [JSON.stringify(ends.map((node) => data.ids[node])), edge]));
const layerByName = new Map(data.layers.map((layer, at) => [layer.name, at]));

// By edge, a map from layers to answers.
export const answers = new Map();
export const storage = { works: true, dropped: 0 };

export const edgeKey = (edge) => JSON.stringify(data.ends[edge].map((node) => data.ids[node]));
export const edgeOfKey = (key) => edgeByIds.get(key);
export const answerTo = (edge, layer) => answers.get(edge)?.get(layer)?.present;
export const canAnswer = (edge, layer) => markOf(edge, layer) !== "r";
const labelOf = (edge, layer) => ({ 1: true, 0: false })[markOf(edge, layer)] ?? null;
const reverseOf = (edge) => edgeByIds.get(JSON.stringify(data.ends[edge].map((node) => data.ids[node]).reverse()));

// Runs something on the browser's storage, which may be switched off or full.
export function stored(use) {
  try {
    return use(localStorage);
  } catch {
    storage.works = false;
  }
}

function remember(edge, layer, answer) {
  const own = answers.get(edge) ?? new Map();
  if (answer) own.set(layer, answer);
  else own.delete(layer);
  if (own.size) answers.set(edge, own);
  else answers.delete(edge);
}

function save(edge, layer, answer) {
  const key = PREFIX + JSON.stringify([edgeKey(edge), data.layers[layer].name]);
  remember(edge, layer, answer);
  stored((items) => (answer ? items.setItem(key, JSON.stringify(answer)) : items.removeItem(key)));
}

// An answer is spent once its cell has another label. In a changed network, so is one that only confirmed a label, and
// one that was downloaded: its sheet may have been imported and corrected, and to give it again would undo that.
function load(items) {
  answers.clear();
  for (const key of Object.keys(items).filter((name) => name.startsWith(PREFIX))) {
    const [[ends, name], answer] = [JSON.parse(key.slice(PREFIX.length)), JSON.parse(items.getItem(key))];
    const [edge, layer] = [edgeByIds.get(ends), layerByName.get(name)];
    const here = edge !== undefined && layer !== undefined && canAnswer(edge, layer);
    const relabelled = here && answer.was !== labelOf(edge, layer);
    const spent = relabelled || ((answer.sent || answer.present === answer.was) && answer.version !== data.version);
    if (here && !spent) remember(edge, layer, answer);
    if (spent && answer.revision < data.revision) {
      items.removeItem(key);
      storage.dropped += here && !relabelled && answer.present !== answer.was ? 1 : 0;
    }
  }
}

// A symmetric layer has the same answer in both directions. Without an answer, the cell's is taken back.
function answerCell(edge, layer, present) {
  const reverse = data.symmetric.includes(layer) ? reverseOf(edge) : undefined;
  for (const one of reverse === undefined ? [edge] : [edge, reverse]) {
    const answer = { present, was: labelOf(one, layer), revision: data.revision, version: data.version };
    save(one, layer, present === undefined ? undefined : answer);
  }
}

// Giving the same answer again takes it back.
export function toggleAnswer(edge, layer, present) {
  if (canAnswer(edge, layer)) answerCell(edge, layer, answerTo(edge, layer) === present ? undefined : present);
  changed();
}

function cellsAfter(edge) {
  return data.layers.map(
    (_, layer) => answerTo(edge, layer) ?? (markOf(edge, layer) === "r" ? false : labelOf(edge, layer)),
  );
}

export const hasLink = (edge) => cellsAfter(edge).includes(true);

// Only the cells that are not known get a no, so no label is overruled unseen.
export function denyRest(edge) {
  if (!hasLink(edge) && data.needsLink) return;
  for (const [layer, cell] of cellsAfter(edge).entries()) if (cell === null) answerCell(edge, layer, false);
  changed();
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
  if (!answers.has(edge)) return "";
  const reverse = data.symmetric.some((layer) => answers.get(edge).has(layer)) ? reverseOf(edge) : undefined;
  return ownFault(edge) || (reverse !== undefined && ownFault(reverse) ? "The edge back needs a layer too." : "");
}

export const readyEdges = () => [...answers.keys()].filter((edge) => !faultOf(edge)).sort((a, b) => a - b);

export function saveSheet(text, download) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download }).click();
}

// A spreadsheet would run a name that starts like a formula, so it gets an apostrophe, which `mux import` takes off.
export const csvField = (text) => `"${text.replace(/^(?='*[=+\-@\t\r])/, "'").replaceAll('"', '""')}"`;

// The last column marks the rows as answers, as in `model/sheets.py`.
export function takeSheet() {
  const rows = ["source,target,layer,present,mux_sheet"];
  for (const edge of readyEdges()) {
    for (const [layer, answer] of answers.get(edge)) {
      const names = [...data.ends[edge].map((node) => data.ids[node]), data.layers[layer].name];
      const mark = ["mux", ...names.map(encodeURIComponent)].join("/");
      rows.push([...names.map(csvField), answer.present ? "yes" : "no", mark].join(","));
      save(edge, layer, { ...answer, sent: true, revision: data.revision, version: data.version });
    }
  }
  changed();
  return `\ufeff${rows.join("\r\n")}\r\n`;
}

export function forgetAnswers() {
  for (const [edge, own] of [...answers]) for (const layer of [...own.keys()]) save(edge, layer, undefined);
  changed();
}

stored(load);
addEventListener("storage", (event) => {
  if (event.key !== null && !event.key.startsWith(PREFIX)) return;
  stored(load);
  changed();
});
