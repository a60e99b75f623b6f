// The panels: one for the layers that are switched on, or one for each of them after the aggregate.
import { $, counted, data, LAYER, layerName, make } from "./data.js";
import { centreOnEdge } from "./geometry.js";
import { listen } from "./gestures.js";
import { paintMap } from "./map.js";
import { paintMatrix } from "./matrix.js";
import { linksOf, onChange, state, undrawnLinks } from "./state.js";

export const panels = [];
let arrangement = "";
let waiting = false;

function paint(panel) {
  const { canvas } = panel;
  Object.assign(canvas, {
    width: canvas.clientWidth * devicePixelRatio,
    height: canvas.clientHeight * devicePixelRatio,
  });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  (state.matrix ? paintMatrix : paintMap)(pen, panel);
}

// Only the panels in sight are painted, at most once for each frame.
export function redraw() {
  if (waiting) return;
  waiting = true;
  requestAnimationFrame(() => {
    waiting = false;
    const frame = $("panels").getBoundingClientRect();
    for (const panel of panels) {
      const box = panel.canvas.getBoundingClientRect();
      if (box.bottom > frame.top - box.height && box.top < frame.bottom + box.height) paint(panel);
    }
  });
}

// As many columns as make the panels largest, while none is too small to read.
function fitGrid() {
  const { clientWidth: width, clientHeight: height } = $("panels");
  const sideWith = (columns) => Math.min(width / columns, (1.15 * height) / Math.ceil(panels.length / columns));
  const choices = [1, 2, 3, 4].filter((columns) => columns === 1 || width / columns > 200);
  const best = choices.reduce((a, b) => (sideWith(b) > sideWith(a) ? b : a));
  const columns = sideWith(best) > 190 ? best : Math.min(choices.at(-1), panels.length);
  $("panels").style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
  redraw();
}

function arrange(chosen) {
  const parts = state.apart && chosen.length !== 1 ? [null, ...chosen.map((at) => [at])] : [chosen];
  $("panels").replaceChildren();
  panels.length = 0;
  for (const layers of parts) {
    const figure = make("figure", $("panels"));
    const panel = { layers, caption: make("figcaption", figure), canvas: make("canvas", figure, { role: "img" }) };
    listen(panel, redraw);
    panels.push(panel);
  }
  fitGrid();
}

// What a panel draws is also all that a click on it can choose.
function fillPanel(panel) {
  const lists = panel.layers?.map((at) => ({ layer: data.layers[at], links: linksOf(at) }));
  const links = lists?.flatMap((list) => list.links.map((link) => link.edge));
  panel.lists = lists?.sort((a, b) => b.links.length - a.links.length);
  panel.holdsChosen = !lists || panels.length === 1 || links.includes(state.edge);
  panel.wrong = state.errors && !state.blind ? (lists ?? []).flatMap(({ layer }) => layer.wrong) : [];
  panel.drawn = lists
    ? [...new Set([...links, ...panel.wrong, ...(state.edge < 0 ? [] : [state.edge])])]
    : [...data.ends.keys()];
  panel.nodes = new Set([...panel.drawn.flatMap((edge) => data.ends[edge]), ...(state.node < 0 ? [] : [state.node])]);
  const name = lists?.length === 1 ? layerName(panel.layers[0]) : lists ? counted(lists.length, LAYER) : "Aggregate";
  const total = panel.layers?.reduce((sum, at) => sum + undrawnLinks(at), links.length);
  const size = lists ? counted(links.length, "link", total) : counted(data.ends.length, "edge", data.sizes.edges);
  panel.caption.textContent = panel.canvas.ariaLabel = name;
  make("span", panel.caption, { textContent: size });
  return links?.length ?? 0;
}

// Moves the view, and scrolls to a panel that has a link on this edge unless that would give an audit's edge away.
export function bringIntoView(edge) {
  const holds = ({ lists }) => lists?.some(({ links }) => links.some((link) => link.edge === edge));
  const { canvas } = (!state.blind && panels.find(holds)) || panels[0];
  centreOnEdge(canvas, edge);
  const [box, frame] = [canvas.parentElement, $("panels")].map((element) => element.getBoundingClientRect());
  if (box.top < frame.top || box.bottom > frame.bottom + 1) $("panels").scrollTop += box.top - frame.top;
  redraw();
}

onChange(() => {
  const chosen = [...state.layers].sort((a, b) => a - b);
  if (arrangement !== `${state.apart} ${chosen}`) arrange(chosen);
  arrangement = `${state.apart} ${chosen}`;
  const count = panels.map(fillPanel).reduce((a, b) => a + b);
  $("count").textContent = `${counted(count, "link")} ${count === 1 ? "is" : "are"} drawn.`;
  redraw();
});
$("panels").onscroll = redraw;
new ResizeObserver(fitGrid).observe($("panels"));
