"use strict";
// Names reach the page only through textContent, value and fillText, and so stay text.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const extent = [0, 1].map((axis) => Math.max(0.05, ...data.places.map((place) => place[axis])));
const degree = data.ids.map(() => 0);
for (const ends of data.ends) for (const node of ends) degree[node]++;
const byDegree = [...degree.keys()].sort((a, b) => degree[b] - degree[a]);
const lengths = data.ends.map(([a, b]) => Math.hypot(...[0, 1].map((axis) => data.places[a][axis] - data.places[b][axis])));
const shortHop = lengths.sort((a, b) => a - b)[Math.floor(lengths.length / 4)] ?? 1;
const ERROR = "#e0002a";
const view = {};
let panels = [];
let selected = -1;
let chosenEdge = -1;
let waiting = false;

function make(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// The places in a layer's lists of the links that the controls let through.
function shown(layer) {
  const least = Math.round($("threshold").value * 1000);
  const kinds = [$("inferred").checked, $("observed").checked];
  return [...layer.edges.keys()].filter((at) => layer.permille[at] >= least && kinds[layer.observed[at]]);
}

function scaleOf(canvas) {
  return 0.94 * view.zoom * Math.min(canvas.clientWidth / extent[0], canvas.clientHeight / extent[1]);
}

function pointsOf(canvas) {
  const [scale, x, y] = [scaleOf(canvas), canvas.clientWidth / 2, canvas.clientHeight / 2];
  return data.places.map((place) => [x + (place[0] - view.x) * scale, y - (place[1] - view.y) * scale]);
}

// In the matrix, nodes are grouped by the layer in which they have most links, and then sorted by degree.
const mainLayer = data.ids.map((_, node) => {
  const degrees = data.layers.map((layer) => layer.degrees[node]?.[0] ?? 0);
  return degrees.indexOf(Math.max(...degrees));
});
const rank = [];
[...byDegree].sort((a, b) => mainLayer[a] - mainLayer[b]).forEach((node, at) => (rank[node] = at));

// The side of a square of the matrix, and a function that gives the corners of an edge's squares.
function squaresOf(canvas) {
  const [scale, side] = [scaleOf(canvas), Math.min(...extent)];
  const size = (side * scale) / rank.length;
  const left = canvas.clientWidth / 2 + ((extent[0] - side) / 2 - view.x) * scale;
  const top = canvas.clientHeight / 2 - ((extent[1] + side) / 2 - view.y) * scale;
  const corner = ([row, column]) => [left + rank[column] * size, top + rank[row] * size];
  return [size, (edge) => (data.directed ? [data.ends[edge]] : [data.ends[edge], [...data.ends[edge]].reverse()]).map(corner)];
}

function paintMatrix(pen, canvas, layers) {
  const [size, corners] = squaresOf(canvas);
  function fill(edges, colour, alpha, grown = 0) {
    Object.assign(pen, { fillStyle: colour, globalAlpha: alpha });
    const side = Math.max(size, 1) + 2 * grown;
    for (const edge of edges) for (const [x, y] of corners(edge)) pen.fillRect(x - grown, y - grown, side, side);
  }
  if (!layers) fill(data.ends.keys(), "#4a5260", 0.8);
  for (const layer of layers ?? []) {
    for (const observed of [0, 1]) {
      fill(layer.showing.filter((at) => layer.observed[at] === observed).map((at) => layer.edges[at]), layer.colour, observed ? 1 : 0.55);
    }
  }
  if ($("errors").checked) fill((layers ?? []).flatMap((layer) => layer.wrong), ERROR, 1);
  if (chosenEdge in data.ends) fill([chosenEdge], "#000", 1, 2);
}

function paint({ canvas, layers }) {
  const ratio = devicePixelRatio;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  const pen = canvas.getContext("2d");
  const points = pointsOf(canvas);
  pen.scale(ratio, ratio);
  if ($("matrix").checked) return paintMatrix(pen, canvas, layers);
  const room = (count) => (width * Math.sqrt(view.zoom)) / 640 / Math.sqrt(Math.max(count, 1));

  function stroke(edges, colour, thickness, alpha, dashes = [], shift = 0) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness, lineCap: dashes.length ? "butt" : "round" });
    pen.setLineDash(dashes);
    for (const edge of edges) {
      const [[ax, ay], [bx, by]] = data.ends[edge].map((node) => points[node]);
      if (Math.max(ax, bx) < 0 || Math.min(ax, bx) > width || Math.max(ay, by) < 0 || Math.min(ay, by) > height) continue;
      const own = data.ends[edge].includes(selected);
      const side = shift / (Math.hypot(bx - ax, by - ay) || 1); // links of one edge run side by side
      pen.globalAlpha = own ? 1 : selected < 0 ? alpha : alpha * 0.3;
      pen.beginPath();
      pen.moveTo(ax + (ay - by) * side, ay + (bx - ax) * side);
      pen.lineTo(bx + (ay - by) * side, by + (bx - ax) * side);
      pen.stroke();
    }
  }

  const all = room(data.ends.length * Math.min(1, 12 * shortHop));
  if (!layers) stroke(data.ends.keys(), "#4a5260", Math.min(0.4 + 18 * all, 1.6), Math.min(0.02 + 14 * all, 0.9));
  else if (data.ends.length < 1500) stroke(data.ends.keys(), "#e2e5ea", 1, 1);
  const lists = (layers ?? []).map((layer) => [layer, layer.showing]).sort((a, b) => b[1].length - a[1].length);
  const total = lists.reduce((sum, [, list]) => sum + list.length, 0);
  const crowd = total * Math.min(1, 12 * shortHop); // the short hops of a map cover little of it
  const [thickness, alpha] = [Math.min(0.45 + 28 * room(crowd), 2.6), Math.min(0.2 + 18 * room(crowd), 1)];
  for (const observed of [0, 1]) {
    lists.forEach(([layer, list], order) => {
      const edges = list.filter((at) => layer.observed[at] === observed).map((at) => layer.edges[at]);
      const shift = lists.length < 5 ? (order - (lists.length - 1) / 2) * thickness * 0.6 : 0;
      if (observed) stroke(edges, layer.colour, thickness, alpha, [], shift);
      else stroke(edges, layer.colour, thickness * 0.7, alpha * 0.8, [3, 1.5], shift);
    });
  }

  if ($("errors").checked) stroke((layers ?? []).flatMap((layer) => layer.wrong), ERROR, Math.max(thickness * 1.3, 1.2), 1);
  if (chosenEdge in data.ends) stroke([chosenEdge], "#000", 6, 0.45);

  const linked = new Set(lists.flatMap(([layer, list]) => list.flatMap((at) => data.ends[layer.edges[at]])));
  // A dot never covers more than a third of a short hop, and is left out where it would be a speck.
  const size = Math.min((width / 640) * Math.sqrt(view.zoom), 1.8);
  const most = (shortHop * scaleOf(canvas)) / 6;
  pen.globalAlpha = 1;
  points.forEach(([x, y], node) => {
    const radius = node === selected ? 5 : Math.min(size * (0.8 + 2 * (degree[node] / degree[byDegree[0]]) ** 1.5), most);
    if (radius < 0.7) return;
    pen.fillStyle = !layers || linked.has(node) ? "#2a3140" : "#d5d9e0";
    pen.beginPath();
    pen.arc(x, y, radius, 0, 7);
    pen.fill();
  });
  label(pen, points, byDegree.filter((node) => !layers || linked.has(node)), width, height);
}

// The selected node, and then the largest ones whose names find room.
function label(pen, points, nodes, width, height) {
  Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: "#1d2430", strokeStyle: "#fff", lineWidth: 3, lineJoin: "round" });
  pen.setLineDash([]);
  const most = width < 340 && view.zoom < 2 ? 0 : Math.min(5 * view.zoom ** 1.5, 60);
  const taken = [];
  const wanted = selected < 0 ? (data.ends[chosenEdge] ?? []) : [selected];
  for (const node of [...wanted, ...nodes]) {
    if (taken.length >= most && !wanted.includes(node)) break;
    const [text, [x, y]] = [shortened(data.labels[node]), points[node]];
    const length = pen.measureText(text).width + 8;
    if (x < 0 || y < 12 || x + length > width || y > height) continue;
    if (taken.some(([left, top, span]) => x < left + span && left < x + length && Math.abs(y - top) < 26)) continue;
    taken.push([x, y, length]);
    pen.fillRect(x - 1.5, y - 1.5, 3, 3);
    pen.strokeText(text, x + 5, y - 4);
    pen.fillText(text, x + 5, y - 4);
  }
}

function shortened(name) {
  return name.length <= 28 ? name : `${name.slice(0, 28).replace(/\s+\S*$/, "")}\u2026`;
}

function titled(node) {
  return data.labels[node] === data.ids[node] ? data.ids[node] : `${data.labels[node]} (${data.ids[node]})`;
}

function redraw() {
  if (waiting) return;
  waiting = true;
  requestAnimationFrame(() => {
    waiting = false;
    for (const panel of panels) paint(panel);
  });
}

function describe() {
  $("node").replaceChildren();
  if (selected < 0) return;
  make("h3", $("node"), { textContent: titled(selected) });
  if (data.stops[selected]) make("p", $("node"), { className: "quiet", textContent: `Stops: ${data.stops[selected]}` });
  const table = make("table", $("node"));
  const row = (tag, ...cells) => {
    const line = make("tr", table);
    return cells.map((textContent) => make(tag, line, { textContent }));
  };
  row("th", "layer", "degree", "links, with their reliability");
  for (const layer of data.layers.filter((layer) => selected in layer.degrees)) {
    const links = shown(layer)
      .filter((at) => data.ends[layer.edges[at]].includes(selected))
      .sort((a, b) => layer.permille[b] - layer.permille[a])
      .map((at) => {
        const [source, target] = data.ends[layer.edges[at]];
        const arrow = data.directed ? (source === selected ? "to " : "from ") : "";
        const reliability = layer.observed[at] ? "observed" : (layer.permille[at] / 1000).toFixed(2);
        return `${arrow}${titled(source === selected ? target : source)}: ${reliability}`;
      });
    const [mean, sd] = layer.degrees[selected];
    row("td", layer.name, `${mean} \u00b1 ${sd}`, links.join("; "))[0].style.color = layer.colour;
  }
}

function update() {
  let count = 0;
  for (const layer of data.layers) count += (layer.showing = layer.box.checked ? shown(layer) : []).length;
  $("level").value = Number($("threshold").value).toFixed(2);
  $("count").textContent = `${count.toLocaleString("en")} links are drawn.`;
  $("placed").hidden = $("matrix").checked;
  $("grouped").hidden = !$("matrix").checked;
  describe();
  redraw();
}

function zoom(factor, canvas, event) {
  const before = canvas && scaleOf(canvas);
  view.zoom = Math.min(Math.max(view.zoom * factor, 0.5), 200);
  if (canvas) {
    const change = 1 / before - 1 / scaleOf(canvas); // keeps the point under the pointer in place
    view.x += (event.offsetX - canvas.clientWidth / 2) * change;
    view.y -= (event.offsetY - canvas.clientHeight / 2) * change;
  }
  redraw();
}

// The edge within a few pixels of a point, or -1.
function edgeAt(canvas, x, y) {
  const [points, [size, corners]] = [pointsOf(canvas), squaresOf(canvas)];
  function distance(ends, edge) {
    if ($("matrix").checked) return Math.min(...corners(edge).map(([left, top]) => Math.hypot(left + size / 2 - x, top + size / 2 - y))) - size / 2;
    const [[ax, ay], [bx, by]] = ends.map((node) => points[node]);
    const along = Math.max(0, Math.min(((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1), 1));
    return Math.hypot(ax + along * (bx - ax) - x, ay + along * (by - ay) - y);
  }
  const distances = data.ends.map(distance);
  const nearest = Math.min(...distances);
  return nearest < 7 ? distances.indexOf(nearest) : -1;
}

function chooseEdge(edge, centre = false) {
  [chosenEdge, selected] = [edge, -1];
  if (centre && edge in data.ends && !$("matrix").checked) {
    const [a, b] = data.ends[edge].map((node) => data.places[node]);
    const zoom = Math.max(1, Math.min(0.2 / Math.hypot(a[0] - b[0], a[1] - b[1]), 30));
    Object.assign(view, { zoom, x: (a[0] + b[0]) / 2, y: (a[1] + b[1]) / 2 });
  }
  showEdge();
  update();
  if (edge >= 0) $("edge").scrollIntoView({ block: "nearest" });
}

function listen(canvas) {
  let [last, moved] = [null, 0];
  canvas.onpointerdown = (event) => ([last, moved] = [event, 0]);
  canvas.onpointermove = (event) => {
    if (!last || !event.buttons) return;
    const [dx, dy] = [event.clientX - last.clientX, event.clientY - last.clientY];
    view.x -= dx / scaleOf(canvas);
    view.y += dy / scaleOf(canvas);
    [last, moved] = [event, moved + Math.hypot(dx, dy)];
    redraw();
  };
  canvas.onclick = (event) => {
    if (moved > 4) return;
    const distances = pointsOf(canvas).map(([x, y]) => Math.hypot(x - event.offsetX, y - event.offsetY));
    const nearest = Math.min(...distances);
    const edge = nearest < 4 && !$("matrix").checked ? -1 : edgeAt(canvas, event.offsetX, event.offsetY);
    chooseEdge(edge);
    if (edge < 0 && nearest < 14 && !$("matrix").checked) selected = distances.indexOf(nearest);
    update();
  };
  canvas.ondblclick = (event) => zoom(2, canvas, event);
  canvas.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(Math.exp(-Math.max(-60, Math.min(event.deltaY, 60)) / 200), canvas, event);
  };
}

function arrange() {
  const chosen = data.layers.filter((layer) => layer.box.checked);
  const parts = $("apart").checked ? chosen.map((layer) => [layer.name, [layer]]) : [["Layers", chosen]];
  $("panels").replaceChildren();
  $("panels").style.setProperty("--least", parts.length > 5 ? "min(300px, 46%)" : parts.length === 2 ? "360px" : "480px");
  $("panels").style.setProperty("--shape", Math.min(Math.max(extent[0] / extent[1], 1), 1.6));
  panels = [["Aggregate", null], ...parts].map(([textContent, layers]) => {
    const figure = make("figure", $("panels"));
    make("figcaption", figure, { textContent });
    const canvas = make("canvas", figure, { role: "img", ariaLabel: textContent });
    listen(canvas);
    return { canvas, layers };
  });
  update();
}

function reset() {
  Object.assign(view, { zoom: 1, x: extent[0] / 2, y: extent[1] / 2 });
  selected = -1;
}

function search() {
  const plain = (name) => name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const text = plain($("search").value.trim());
  const names = (node) => [data.labels[node], data.ids[node], ...data.stops[node].split(" | ")].map(plain);
  const found = text ? byDegree.filter((node) => names(node).some((name) => name.includes(text))) : [];
  $("names").replaceChildren();
  for (const node of found.slice(0, 20)) make("option", $("names"), { value: data.labels[node] });
  reset();
  if (found.length) {
    $("matrix").checked = false;
    selected = found.find((node) => names(node).includes(text)) ?? found[0];
    Object.assign(view, { zoom: 2.5, x: data.places[selected][0], y: data.places[selected][1] });
  }
  update();
  if (text && !found.length) make("p", $("node"), { textContent: "No node in the picture has that in its name." });
}

// Of many layers, the largest start switched on: all at once would be a blur.
const weight = (layer) => layer.permille.reduce((sum, value) => sum + value, 0);
const largest = [...data.layers].sort((a, b) => weight(b) - weight(a)).slice(0, 11);
for (const layer of data.layers) {
  const holder = make("label", $("layers"));
  layer.box = make("input", holder, { type: "checkbox", checked: largest.includes(layer), onchange: arrange });
  layer.box.style.accentColor = layer.colour;
  make("span", holder, { textContent: ` ${layer.name}` });
}
for (const [textContent, checked] of data.layers.length > 3 ? [["All", true], ["None", false]] : []) {
  make("button", $("layers"), { textContent }).onclick = () => {
    for (const layer of data.layers) layer.box.checked = checked;
    arrange();
  };
}
// Layers that follow each other in time get a bar each. A click on one, or the slider, shows that layer alone.
function showTime(at) {
  data.layers.forEach((layer, other) => {
    layer.box.checked = other === at;
    layer.bar.ariaPressed = String(other === at);
  });
  [$("time").value, $("when").value] = [at, data.layers[at].name];
  arrange();
}
const heaviest = Math.max(1, ...data.layers.map(weight));
for (const [at, layer] of data.ordered ? data.layers.entries() : []) {
  layer.bar = make("button", $("bars"), { title: layer.name, ariaLabel: `Only ${layer.name}`, onclick: () => showTime(at) });
  Object.assign(layer.bar.style, { height: `${4 + (44 * weight(layer)) / heaviest}px`, background: layer.colour });
}
$("timeline").hidden = !data.ordered;
Object.assign($("time"), { max: data.layers.length - 1, oninput: () => showTime(Number($("time").value)) });
$("errors").parentElement.hidden = !data.layers[0].wrong;
$("matrix").checked = !data.real && data.ends.length > Math.max(12 * data.ids.length, 2000);
for (const id of ["threshold", "observed", "inferred", "errors", "matrix"]) $(id).oninput = update;
for (const button of document.querySelectorAll(".copy")) {
  button.onclick = () => {
    getSelection().selectAllChildren(button.parentElement.nextElementSibling);
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
  };
}
$("apart").checked = data.layers.length > 6 || data.ends.length * Math.min(1, 12 * shortHop) > 1500;
$("apart").onchange = arrange;
$("search").oninput = search;
$("closer").onclick = () => zoom(1.5);
$("farther").onclick = () => zoom(1 / 1.5);
$("reset").onclick = () => {
  $("search").value = "";
  search();
};
addEventListener("resize", redraw);
reset();
arrange();
