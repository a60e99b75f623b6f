// Time windows get a bar each. A click on one, or the slider, shows that window alone.
import { $, counted, data, make } from "./data.js";
import { changed, onChange, state } from "./state.js";

function showWindow(at) {
  state.layers = new Set([at]);
  changed();
}

export function makeTimeline() {
  $("timeline").hidden = !data.windows;
  if (!data.windows) return;
  const [largest, last] = [Math.max(1, ...data.layers.map((layer) => layer.size)), data.layers.length - 1];
  const bars = data.layers.map((layer, at) => {
    const title = `${layer.name}: ${counted(layer.size, "link")}`;
    const bar = make("button", $("bars"), { title, ariaLabel: `Only ${title}`, onclick: () => showWindow(at) });
    Object.assign(make("span", bar).style, { height: `${8 + (92 * layer.size) / largest}%`, background: layer.colour });
    return bar;
  });
  const steps = Math.min(last, innerWidth < 800 ? 2 : 5);
  for (let step = 0; step <= steps; step++) {
    const at = Math.round((step * last) / Math.max(steps, 1));
    const tick = make("span", $("dates"), { textContent: data.layers[at].name });
    const share = (100 * (at + 0.5)) / (last + 1);
    Object.assign(tick.style, {
      left: `${share}%`,
      transform: `translateX(-${last < 5 ? 50 : (100 * step) / steps}%)`,
    });
  }
  Object.assign($("time"), { max: last, oninput: () => showWindow(Number($("time").value)) });
  onChange(() => {
    for (const [at, bar] of bars.entries()) bar.setAttribute("aria-pressed", state.layers.has(at));
    const [first] = state.layers;
    $("time").ariaValueText = state.layers.size === 1 ? data.layers[first].name : "several windows";
    $("time").value = state.layers.size === 1 ? first : last;
  });
}
