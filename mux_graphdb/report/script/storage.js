// What the browser keeps for this network. Each item has its own key, so that two tabs cannot overwrite each other's.
import { data } from "./data.js";

// What the browser's storage has refused, because it is switched off or full. It lasts until the page is closed.
export const unsaved = new Map();

function itemsUnder(prefix) {
  let items = [...unsaved];
  try {
    items = [...Object.entries(localStorage), ...items];
  } catch {
    // The storage is switched off.
  }
  const found = items.filter(([key]) => key.startsWith(prefix)).map(([key, text]) => [key.slice(prefix.length), text]);
  return [...new Map(found)].filter(([, text]) => text).sort();
}

function setItem(key, value) {
  const text = value && JSON.stringify(value);
  try {
    if (text) localStorage.setItem(key, text);
    else localStorage.removeItem(key);
    unsaved.delete(key);
  } catch {
    unsaved.set(key, text);
  }
}

// A result in memory has no identity. It continues a network with its title, one of its layers and many of its edges.
function networkKey({ key, sketch, layers }) {
  if (!sketch.length) return key;
  const [prefix, title] = ["mux-graphdb network ", document.title];
  const shared = (ours, theirs) => ours.filter((item) => theirs.includes(item)).length;
  const continues = (other) =>
    other.title === title && shared(layers, other.layers) && 3 * shared(sketch, other.sketch) >= sketch.length;
  const found = itemsUnder(prefix).find(([, text]) => continues(JSON.parse(text)))?.[0] ?? key;
  setItem(prefix + found, { title, layers, sketch });
  return found;
}

const KEY = networkKey(data.network);

export const itemsOf = (kind) => itemsUnder(`mux-graphdb ${kind} ${KEY} `);
export const store = (kind, name, value) => setItem(`mux-graphdb ${kind} ${KEY} ${name}`, value);
