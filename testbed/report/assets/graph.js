// The AS graph at one moment. All that it draws comes from replay.py.

const data = JSON.parse(byId("data").textContent);
Object.assign(sites, data.sites);
const graph = byId("graph");
const slider = byId("time");

const INK = "#1b1f24";
const END = Number(slider.max);
const NARROW_PX = 620;
const RING = 1.65; // of an alarm or a selection, in radii; labels stand clear of it
const READABLE_PX = 9;
const OUTCOMES = 5; // the first of the kinds; the others are parts that an AS plays
// The mark beside an AS, and its meaning, for each page that a client can get.
const VISITS = {
  genuine: ["#009E73", "\u2713", "the genuine page"],
  impostor: ["#D55E00", "!", "the impostor's page"],
  refused: ["#946200", "?", "a certificate warning"],
  failed: ["#545d68", "\u00d7", "no page"],
};
const ases = Object.keys(data.wide.places).map(Number);
const named = (asn) => withName(asn, data.names);
const kindNamed = (name) => data.kinds.findIndex(([each]) => each === name);
const defencesOf = new Map(ases.map((asn) => [asn, []]));
for (const [name, own] of Object.entries(data.defences)) {
  own.forEach((asn) => defencesOf.get(asn).push(name));
}

const layers = {};
const nodes = new Map();
let [radius, legendHeight] = [0, 0];
let selected = null;
let view = { x: 0, y: 0, zoom: 1 };

function set(element, attributes) {
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  return element;
}

// Looks are attributes, not CSS, so that a saved copy of the graph keeps them.
function shape(parent, tag, attributes = {}, text = "") {
  const element = set(document.createElementNS(graph.namespaceURI, tag), attributes);
  element.textContent = text;
  return parent.appendChild(element);
}

// Drawing

const bends = new Map();

function curve([a, b]) {
  const [from, to] = [data.places[a], data.places[b]];
  return from && to ? `M${from}Q${bends.get(`${a} ${b}`) ?? to} ${to}` : "";
}

// On the curve from an AS to its next hop, just clear of that AS and its label.
function arrowhead([a, b]) {
  const [from, to] = [data.places[a], data.places[b]];
  if (!to) return "";
  const bend = bends.get(`${a} ${b}`) ?? to;
  const point = (t) => [0, 1].map((i) => (1 - t) ** 2 * from[i] + 2 * t * (1 - t) * bend[i] + t ** 2 * to[i]);
  const clear = to[1] > from[1] ? radius * (RING + 1.2) + data.font * (data.labels[a] ? 2.1 : 1.2) : radius * 3;
  let t = 0.02;
  while (t < 0.55 && Math.hypot(point(t)[0] - from[0], point(t)[1] - from[1]) < clear) t += 0.01;
  const [[x, y], [xBefore, yBefore]] = [point(t), point(t - 0.01)];
  const angle = Math.atan2(y - yBefore, x - xBefore);
  const barb = (turn) => [x - radius * Math.cos(angle + turn), y - radius * Math.sin(angle + turn)];
  return `M${x},${y}L${barb(0.4)}L${barb(-0.4)}Z`;
}

const curves = (links) => links.map(curve).join("");
const along = (path) => curves(path.slice(1).map((asn, at) => [path[at], asn]));

function marker(kind, size) {
  const [, fill, corners] = data.kinds[kind];
  return { fill, points: corners.map(([x, y]) => [x * size, -y * size]).join(" ") };
}

const LINE_COLOURS = { "#FFFFFF": "#777777", "#F0E442": "#D1B800" }; // those two would not show
const lineColour = (kind) => LINE_COLOURS[data.kinds[kind][1]] ?? data.kinds[kind][1];
const having = (...roles) => curves(data.links.filter(([, , role]) => roles.includes(role)));
const dashes = (on, off) => ({ "stroke-dasharray": `${on * radius} ${off * radius}` });
const line = (stroke, width, more = {}) =>
  shape(layers.canvas, "path", { fill: "none", stroke, "stroke-width": width * radius, ...more });

// Text on a patch of white, so that no line runs through it.
function label(asn, text, below, more = {}) {
  const [x, y] = data.places[asn];
  const size = more["font-size"] ?? data.font;
  const [width, top] = [String(text).length * size * (more["font-style"] ? 0.5 : 0.58) + 2, y + radius * RING + below];
  shape(layers.labels, "rect", { x: x - width / 2, y: top + size * 0.15, width, height: size, fill: "white", "fill-opacity": 0.92 });
  shape(layers.labels, "text", { x, y: top + size, ...more }, text);
}

// The layout that suits the graph's width on the page. It is built again if that changes.
const suitedLayout = () => (graph.getBoundingClientRect().width < NARROW_PX ? data.narrow : data.wide);

function build() {
  Object.assign(data, suitedLayout());
  [radius, legendHeight] = [data.radius, data.width < NARROW_PX ? (data.served.length ? 154 : 114) : 74];
  data.links.forEach(([a, b], at) => bends.set(`${a} ${b}`, data.bends[at]).set(`${b} ${a}`, data.bends[at]));
  graph.replaceChildren();
  set(graph, { viewBox: `0 0 ${data.width} ${data.height + legendHeight}`, "font-family": "Helvetica, Arial, sans-serif" });
  shape(graph, "rect", { width: data.width, height: data.height + legendHeight, fill: "white" });
  layers.legend = shape(graph, "g", { id: "legend", "font-size": 14 });
  const canvas = (layers.canvas = shape(graph, "svg", { y: legendHeight, width: data.width, height: data.height }));

  data.tiers.forEach(([top, bottom], at) => {
    if (at % 2 === 0) shape(canvas, "rect", { y: top, width: data.width, height: bottom - top, fill: "#f5f7f9" });
    const place = { x: 3, y: top + 12, "font-size": Math.min(11, bottom - top) };
    shape(canvas, "text", { ...place, fill: "#545d68" }, `tier ${at + 1}`);
  });
  const grey = data.links.length > 100 ? "#d5dae0" : "#b5bcc5";
  line(grey, 0.07, { d: having("customer", "plain") });
  line(grey, 0.07, { d: having("peer"), ...dashes(0.5, 0.3) });
  line("#dbe4ee", 0.9, { d: having("internal") });
  line(grey, 0.12, { d: having("added"), ...dashes(0.12, 0.3) });
  layers.hopLines = data.kinds.slice(0, OUTCOMES).map((_, kind) => line(lineColour(kind), 0.14, { class: "hops" }));
  layers.arrows = layers.hopLines.map((_, kind) => shape(canvas, "path", { fill: lineColour(kind), class: "arrows" }));
  layers.ownLinks = line("#545d68", 0.1);
  layers.crosses = line(INK, 0.16, { id: "down" });
  const thick = Math.max(1, 7 / radius);
  layers.announced = line("#009E73", 0.7 * thick, { id: "announced-line", ...dashes(thick, 0.5 * thick) });
  layers.probed = line(INK, 0.22 * thick, { id: "probed-line" });

  for (const asn of ases) {
    const group = shape(canvas, "g", { "data-as": asn, transform: `translate(${data.places[asn]})` });
    const stroke = defencesOf.get(asn).length ? INK : "none";
    shape(group, "title", {}, named(asn));
    shape(group, "circle", { r: radius * 1.35, fill: "white", "fill-opacity": 0.85, stroke, "stroke-width": radius / 12 });
    nodes.set(asn, shape(group, "polygon", { stroke: "#333333", "stroke-width": radius / 14 }));
  }
  layers.alarmRings = line("#D55E00", 0.16, { id: "alarmed", ...dashes(0.3, 0.2) });
  layers.refusalMarks = line("#009E73", 0.3, { id: "refusing" });
  layers.visits = shape(canvas, "g", { id: "visits" });
  layers.halo = shape(canvas, "circle", { r: radius * RING, fill: "none", stroke: INK, "stroke-width": radius / 5 });
  layers.labels = shape(canvas, "g", { "font-size": data.font, "text-anchor": "middle", "pointer-events": "none" });
  for (const asn of ases) {
    label(asn, spelled(asn), 0);
    if (data.labels[asn]) label(asn, data.labels[asn], data.font, { "font-size": data.font * 0.9, "font-style": "italic" });
  }
}

// What is shown at a moment

const phase = () => data.phases[byId("phase").selectedIndex];
const scene = () => phase().scenes[byId("address").selectedIndex];
const atEnd = () => Number(slider.value) === END || !scene()?.steps.length;

const visits = () => (atEnd() && phase().visits[byId("served").value]) || {};

function duration() {
  const last = Math.max(scene()?.steps.at(-1)?.[0] ?? 0, phase().alarms.at(-1)?.[0] ?? 0);
  return last * 1.05 || 0.1;
}

const now = () => (atEnd() ? Infinity : (slider.value / (END - 1)) * duration());

// By AS: its next hop, and the outcome.
function states() {
  const found = new Map();
  if (atEnd()) {
    for (const [asn, [outcome, path]] of Object.entries(scene()?.ends ?? {})) found.set(Number(asn), [path[1], outcome]);
    return found;
  }
  const t = now();
  for (const [at, asn, hop, outcome] of scene().steps) {
    if (at > t) break;
    found.set(asn, [hop, outcome]);
  }
  return found;
}

function ring(asn) {
  const [[x, y], r] = [data.places[asn], radius * RING];
  return `M${x - r},${y}a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
}

const bar = ([x, y], size) => `M${x - size},${y - size * 1.75}h${2 * size}`;

function cross([a, b]) {
  const [from, to] = [data.places[a], data.places[b]];
  const bend = bends.get(`${a} ${b}`) ?? to;
  const [x, y] = [0, 1].map((axis) => (from[axis] + 2 * bend[axis] + to[axis]) / 4);
  const r = radius / 2;
  return `M${x - r},${y - r}l${2 * r},${2 * r}m0,${-2 * r}l${-2 * r},${2 * r}`;
}

function visitMark(parent, visit, size, place) {
  const [fill, sign] = VISITS[visit];
  const group = shape(parent, "g", { transform: `translate(${place})`, "data-visit": visit });
  shape(group, "rect", { x: -size, y: -size, width: 2 * size, height: 2 * size, rx: size / 4, fill });
  shape(group, "text", { y: size * 0.6, fill: "white", "font-size": size * 1.7, "font-weight": "bold", "text-anchor": "middle" }, sign);
}

function drawLegend(counts, alarmed, refusing) {
  const { legend } = layers;
  legend.replaceChildren();
  const to = scene() ? `, to ${data.addresses[byId("address").selectedIndex]}` : "";
  const lines = [`Phase ${phase().number}${to}:`, byId("now").value];
  let [x, y] = [16, 0];
  for (const text of data.width < NARROW_PX ? lines : [lines.join(" ")]) shape(legend, "text", { x: 8, y: (y += 18), fill: "#545d68" }, text);
  y += 17;
  const entry = (tag, look, text) => {
    const label = shape(legend, "text", {}, text);
    const length = label.getComputedTextLength();
    if (x + 13 + length > data.width) [x, y] = [16, y + 20];
    set(label, { x: x + 13, y: y + 5 });
    if (tag === "visit") visitMark(legend, look, 7, [x, y]);
    else shape(legend, tag, { stroke: "#333333", ...look, transform: `translate(${x} ${y})` });
    x += 36 + length;
  };
  counts.forEach((count, kind) => {
    const name = data.kinds[kind][0];
    if (count) entry("polygon", marker(kind, 7), name === "holder" ? "rightful origin" : `${count} ${name}`);
  });
  const circle = { r: 8, fill: "none" };
  if (Object.keys(data.defences).length) entry("circle", circle, "defends");
  if (refusing) entry("path", { d: "M-8,0h16", stroke: "#009E73", "stroke-width": 3 }, "refused a route");
  if (alarmed) entry("circle", { ...circle, stroke: "#D55E00", "stroke-width": 2, "stroke-dasharray": "3 2" }, "raised an alarm");
  if (phase().down.length) entry("path", { d: "M-5,-5l10,10m0,-10l-10,10", "stroke-width": 2 }, "down");
  for (const [visit, [, , meaning]] of Object.entries(VISITS)) {
    const count = Object.values(visits()).filter((each) => each === visit).length;
    if (count) entry("visit", visit, `${count} got ${meaning}`);
  }
}

function draw() {
  const { hopLines, arrows, ownLinks, refusalMarks, alarmRings, crosses } = layers;
  const found = states();
  const counts = data.kinds.map(() => 0);
  const hops = hopLines.map(() => []);
  for (const [asn, node] of nodes) {
    const [hop, outcome] = found.get(asn) ?? [];
    const part = scene()?.parts[asn];
    const kind = part ? kindNamed(part) : outcome;
    if (kind === undefined) {
      set(node, { ...marker(0, radius * 0.7), fill: "#dddddd" });
      continue;
    }
    counts[kind] += 1;
    if (hop) hops[outcome].push([asn, hop]);
    if (node.dataset.kind !== data.kinds[kind][0]) set(node, { ...marker(kind, radius), "data-kind": data.kinds[kind][0] });
  }
  hopLines.forEach((path, kind) => set(path, { d: curves(hops[kind]), opacity: selected ? 0.35 : 0.9 }));
  arrows.forEach((path, kind) => set(path, { d: hops[kind].map(arrowhead).join(""), opacity: selected ? 0.35 : 1 }));
  set(ownLinks, { d: curves(data.links.filter(([a, b]) => a === selected || b === selected)) });
  const refusing = atEnd() ? (scene()?.refusing ?? []).filter((asn) => nodes.has(asn)) : [];
  set(refusalMarks, { d: refusing.map((asn) => bar(data.places[asn], radius)).join("") });
  const t = now();
  const alarmed = new Set(phase().alarms.filter(([at]) => at <= t).map(([, by]) => by));
  set(alarmRings, { d: [...alarmed].map(ring).join("") });
  set(crosses, { d: phase().down.map(cross).join("") });
  layers.visits.replaceChildren();
  for (const [asn, visit] of Object.entries(visits())) {
    const [x, y] = data.places[asn];
    visitMark(layers.visits, visit, radius * 0.65, [x + radius * RING, y - radius]);
  }
  byId("requests").textContent = phase().requests.map((line) => `${line}.`).join(" ");
  const moment = atEnd() ? "the probes, at the phase's end" : `the tables, ${t.toFixed(3)} s after the event`;
  byId("now").value = scene() ? moment : "no address was probed";
  slider.setAttribute("aria-valuetext", moment);
  drawLegend(counts, alarmed.size, refusing.length);
  describe();
}

// The share of each outcome over time, stacked above the slider.
function drawSpread() {
  const strip = byId("spread");
  strip.replaceChildren();
  const steps = scene()?.steps ?? [];
  byId("clock").hidden = !steps.length;
  const [outcomes, counts, length] = [new Map(), layers.hopLines.map(() => 0), duration()];
  const columns = new Map();
  for (const [at, asn, , outcome] of steps) {
    if (scene().parts[asn]) continue;
    if (outcomes.has(asn)) counts[outcomes.get(asn)] -= 1;
    outcomes.set(asn, outcome);
    counts[outcome] += 1;
    columns.set(Math.ceil((at / length) * END), [...counts]);
  }
  for (let kind = 0; kind < OUTCOMES; kind++) {
    const top = (column) => 100 - (100 * column.slice(kind).reduce((a, b) => a + b)) / outcomes.size;
    const edge = [...columns].map(([x, column]) => `H${x}V${top(column)}`).join("");
    shape(strip, "path", { d: `M0,100${edge}H${END}V100Z`, fill: data.kinds[kind][1] });
  }
  drawAxis(length);
}

function drawAxis(length) {
  const power = 10 ** Math.floor(Math.log10(length / 4));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => length / each <= (data.width < NARROW_PX ? 4 : 8));
  byId("axis").replaceChildren();
  for (let at = 0; at * step < length * 0.93; at++) {
    write(byId("axis"), "span", `${Number((at * step).toPrecision(3))} s`).style.left = `${(100 * at * step) / length}%`;
  }
}
