// The AS graph and its replay. All that it draws comes from replay.py.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const graph = byId("graph");
const slider = byId("time");

const INK = "#1b1f24";
const END = Number(slider.max);
const PLAY_MS = 4000;
const LEGEND_HEIGHT = 54;
const OUTCOMES = 5; // the first of the kinds; the others are parts that an AS plays
const { radius } = data;
const ases = Object.keys(data.places).map(Number);
const kindNamed = (name) => data.kinds.findIndex(([each]) => each === name);
const defencesOf = new Map(ases.map((asn) => [asn, []]));
for (const [name, own] of Object.entries(data.defences)) {
  own.forEach((asn) => defencesOf.get(asn).push(name));
}

let selected = null;
let playing = null;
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

function write(parent, tag, text = "", attributes = {}) {
  const element = set(document.createElement(tag), attributes);
  element.textContent = text;
  return parent.appendChild(element);
}

// Drawing

const bends = new Map();
for (const [a, b, , x, y] of data.links) {
  bends.set(`${a} ${b}`, [x, y]).set(`${b} ${a}`, [x, y]);
}

function curve([a, b]) {
  const [from, to] = [data.places[a], data.places[b]];
  return from && to ? `M${from}Q${bends.get(`${a} ${b}`) ?? to} ${to}` : "";
}

const curves = (links) => links.map(curve).join("");
const along = (path) => curves(path.slice(1).map((asn, at) => [path[at], asn]));

function marker(kind, size) {
  const [, fill, corners] = data.kinds[kind];
  return { fill, points: corners.map(([x, y]) => [x * size, -y * size]).join(" ") };
}

set(graph, {
  viewBox: `0 0 ${data.width} ${data.height + LEGEND_HEIGHT}`,
  "font-family": "Helvetica, Arial, sans-serif",
});
shape(graph, "rect", { width: data.width, height: data.height + LEGEND_HEIGHT, fill: "white" });
const canvas = shape(graph, "svg", { width: data.width, height: data.height });
const legend = shape(graph, "g", { id: "legend", transform: `translate(0 ${data.height})`, "font-size": 14 });

data.tiers.forEach(([top, bottom], at) => {
  if (at % 2 === 0) shape(canvas, "rect", { y: top, width: data.width, height: bottom - top, fill: "#f5f7f9" });
  const place = { x: 6, y: (top + bottom) / 2 + 4, "font-size": Math.min(12, bottom - top) };
  shape(canvas, "text", { ...place, fill: "#545d68" }, `tier ${at + 1}`);
});

const line = (stroke, width, more = {}) =>
  shape(canvas, "path", { fill: "none", stroke, "stroke-width": width * radius, ...more });
const dashes = (on, off) => ({ "stroke-dasharray": `${on * radius} ${off * radius}` });
const having = (...roles) => curves(data.links.filter(([, , role]) => roles.includes(role)));
const grey = data.links.length > 100 ? "#d5dae0" : "#b5bcc5";
line(grey, 0.07, { d: having("customer", "plain") });
line(grey, 0.07, { d: having("peer"), ...dashes(0.5, 0.3) });
line(grey, 0.12, { d: having("added"), ...dashes(0.12, 0.3) });
const LINE_COLOURS = { "#FFFFFF": "#777777", "#F0E442": "#D1B800" }; // those two would not show
const lineColour = (kind) => LINE_COLOURS[data.kinds[kind][1]] ?? data.kinds[kind][1];
const hopLines = data.kinds.slice(0, OUTCOMES).map((_, kind) => line(lineColour(kind), 0.14, { class: "hops" }));
const crosses = line(INK, 0.16, { id: "down" });
const thick = Math.max(1, 7 / radius);
const announcedLine = line("#009E73", 0.7 * thick, { id: "announced-line", ...dashes(thick, 0.5 * thick) });
const probedLine = line(INK, 0.22 * thick, { id: "probed-line" });
const alarmRings = line("#D55E00", 0.16, { id: "alarmed", ...dashes(0.3, 0.2) });

const nodes = new Map();
for (const asn of ases) {
  const group = shape(canvas, "g", { "data-as": asn, transform: `translate(${data.places[asn]})` });
  const defends = defencesOf.get(asn).length > 0;
  shape(group, "title", {}, `AS ${asn}`);
  shape(group, "circle", {
    r: radius * 1.35, fill: "white", "fill-opacity": 0, stroke: defends ? INK : "none", "stroke-width": radius / 12,
  });
  nodes.set(asn, shape(group, "polygon", { stroke: "#333333", "stroke-width": radius / 14 }));
  const label = { y: radius * 1.4 + data.font, "font-size": data.font, "text-anchor": "middle" };
  shape(group, "text", { ...label, stroke: "white", "stroke-width": data.font / 4, "paint-order": "stroke" }, asn);
}
const halo = shape(canvas, "circle", { r: radius * 1.9, fill: "none", stroke: INK, "stroke-width": radius / 5 });

// What is shown at a moment

const phase = () => data.phases[byId("phase").selectedIndex];
const scene = () => phase().scenes[byId("address").selectedIndex];
const atEnd = () => Number(slider.value) === END || !scene()?.steps.length;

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
  const [[x, y], r] = [data.places[asn], radius * 1.65];
  return `M${x - r},${y}a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
}

function cross([a, b]) {
  const [from, to] = [data.places[a], data.places[b]];
  const bend = bends.get(`${a} ${b}`) ?? to;
  const [x, y] = [0, 1].map((axis) => (from[axis] + 2 * bend[axis] + to[axis]) / 4);
  const r = radius / 2;
  return `M${x - r},${y - r}l${2 * r},${2 * r}m0,${-2 * r}l${-2 * r},${2 * r}`;
}

function drawLegend(counts, alarmed) {
  legend.replaceChildren();
  let x = 16;
  const entry = (tag, look, text) => {
    shape(legend, tag, { stroke: "#333333", ...look, transform: `translate(${x} 38)` });
    x += 36 + shape(legend, "text", { x: x + 13, y: 43 }, text).getComputedTextLength();
  };
  counts.forEach((count, kind) => count && entry("polygon", marker(kind, 7), `${count} ${data.kinds[kind][0]}`));
  const circle = { r: 8, fill: "none" };
  if (Object.keys(data.defences).length) entry("circle", circle, "defends");
  if (alarmed) entry("circle", { ...circle, stroke: "#D55E00", "stroke-width": 2, "stroke-dasharray": "3 2" }, "raised an alarm");
  if (phase().down.length) entry("path", { d: "M-5,-5l10,10m0,-10l-10,10", "stroke-width": 2 }, "down");
  const to = scene() ? `, to ${data.addresses[byId("address").selectedIndex]}` : "";
  shape(legend, "text", { x: 8, y: 19, fill: "#545d68" }, `Phase ${phase().number}${to}: ${byId("now").value}`);
}

function draw() {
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
  const t = now();
  const alarmed = new Set(phase().alarms.filter(([at]) => at <= t).map(([, by]) => by));
  set(alarmRings, { d: [...alarmed].map(ring).join("") });
  set(crosses, { d: phase().down.map(cross).join("") });
  const moment = atEnd() ? "the probes, at the phase's end" : `the tables, ${t.toFixed(3)} s after the event`;
  byId("now").value = scene() ? moment : "no address was probed";
  slider.setAttribute("aria-valuetext", moment);
  drawLegend(counts, alarmed.size);
  describe();
}

// The share of each outcome over time, stacked above the slider.
function drawSpread() {
  const strip = byId("spread");
  strip.replaceChildren();
  const steps = scene()?.steps ?? [];
  byId("clock").hidden = !steps.length;
  const [outcomes, counts, length] = [new Map(), hopLines.map(() => 0), duration()];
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
}

// One AS

function listPath(parent, id, title, path, other) {
  const column = write(parent, "div", "", { id });
  write(column, "h4", title);
  const list = write(column, "ol");
  const once = (each) => each.filter((asn, at) => asn !== each[at - 1]);
  const theirs = once(other);
  path.forEach((asn, at) => {
    const differs = other.length && theirs[once(path.slice(0, at + 1)).length - 1] !== asn;
    write(list, "li", `AS ${asn}`, differs ? { class: "differs" } : {});
  });
  if (!path.length) write(column, "p", "no route");
}

function neighbours(asn) {
  const counts = { provider: 0, peer: 0, customer: 0, "plain link": 0 };
  for (const [a, b, role] of data.links) {
    if (role === "added" || (a !== asn && b !== asn)) continue;
    counts[role === "plain" ? "plain link" : role === "customer" && b === asn ? "provider" : role] += 1;
  }
  const some = Object.entries(counts).filter(([, count]) => count);
  return some.map(([role, count]) => `${count} ${role}${count > 1 ? "s" : ""}`).join(", ");
}

function describe() {
  const details = byId("details");
  details.replaceChildren();
  const end = scene()?.ends[selected];
  set(probedLine, { d: end && atEnd() ? along(end[1]) : "" });
  set(announcedLine, { d: end && atEnd() ? along(end[5]) : "" });
  const [cx, cy] = data.places[selected] ?? [0, 0];
  set(halo, { cx, cy, visibility: selected ? "visible" : "hidden" });
  if (!selected) {
    const asked = byId("find").value.trim();
    const hint = "Click an AS to see the path that it was announced, beside the path that its packets took.";
    write(details, "p", asked ? `There is no AS ${asked}.` : hint);
    return;
  }
  write(details, "h3", `AS ${selected}${scene()?.parts[selected] ? `, ${scene().parts[selected]}` : ""}`);
  const runs = defencesOf.get(selected).join(", ");
  write(details, "p", `${neighbours(selected)}${runs ? `; runs ${runs}` : ""}`, { class: "remark" });
  if (end) {
    const [outcome, path, sent, received, prefix, announced] = end;
    const fooled = scene().fooled.includes(selected) ? "fooled" : "not fooled";
    write(details, "p", `At the phase's end: ${data.kinds[outcome][0]}, ${fooled}. ${received} of ${sent} probes reached the holder.`);
    const paths = write(details, "div", "", { class: "paths" });
    listPath(paths, "announced", "Announced path", announced, path);
    listPath(paths, "probed", "Packets' path", path, announced);
    if (prefix) write(details, "p", `FRR's best route is for ${prefix}.`, { class: "remark" });
  }
  const alarms = phase().alarms.filter(([, by, about]) => by === selected || about === selected);
  for (const [at, by, about, defence, reason] of alarms.slice(0, 3)) {
    write(details, "p", `${at.toFixed(2)} s: ${defence} at AS ${by} accused AS ${about}: ${reason}`, { class: "remark" });
  }
  if (alarms.length > 3) write(details, "p", `And ${alarms.length - 3} more alarms.`, { class: "remark" });
}

// Moving about

function look(x, y, zoom) {
  const clamp = (value, size) => Math.max(0, Math.min(value, size - size / zoom));
  view = { x: clamp(x, data.width), y: clamp(y, data.height), zoom };
  set(canvas, { viewBox: `${view.x} ${view.y} ${data.width / zoom} ${data.height / zoom}` });
}

// The point at these shares of the frame stays where it is.
function zoomBy(factor, across = 0.5, down = 0.5) {
  const zoom = Math.max(1, Math.min(view.zoom * factor, 40 / radius));
  const shrink = 1 / view.zoom - 1 / zoom;
  look(view.x + across * data.width * shrink, view.y + down * data.height * shrink, zoom);
}

const unitsPerPixel = () => data.width / graph.getBoundingClientRect().width;
let dragged = 0;

graph.addEventListener("pointerdown", () => (dragged = 0));
graph.addEventListener("pointermove", (event) => {
  if (event.buttons !== 1) return;
  dragged += Math.hypot(event.movementX, event.movementY);
  const scale = unitsPerPixel() / view.zoom;
  look(view.x - event.movementX * scale, view.y - event.movementY * scale, view.zoom);
});
graph.addEventListener("wheel", (event) => {
  if (!event.ctrlKey) return;
  event.preventDefault();
  const frame = graph.getBoundingClientRect();
  const down = ((event.clientY - frame.top) * unitsPerPixel()) / data.height;
  zoomBy(event.deltaY < 0 ? 1.2 : 1 / 1.2, (event.clientX - frame.left) / frame.width, down);
});
graph.addEventListener("click", (event) => {
  if (dragged > 4) return;
  selected = Number(event.target.closest("[data-as]")?.dataset.as) || null;
  byId("find").value = selected ?? "";
  draw();
});
byId("find").addEventListener("input", (event) => {
  const asn = Number(event.target.value.trim().replace(/^as\s*/i, ""));
  selected = nodes.has(asn) ? asn : null;
  if (selected) {
    const [x, y] = data.places[asn];
    look(x - data.width / view.zoom / 2, y - data.height / view.zoom / 2, view.zoom);
  }
  draw();
});
byId("zoom-in").addEventListener("click", () => zoomBy(1.5));
byId("zoom-out").addEventListener("click", () => zoomBy(1 / 1.5));
byId("zoom-fit").addEventListener("click", () => look(0, 0, 1));

// Time

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  byId("play").textContent = "Play";
}

function play() {
  const began = performance.now() - (atEnd() ? 0 : (slider.value / END) * PLAY_MS);
  const advance = () => {
    slider.value = ((performance.now() - began) / PLAY_MS) * END;
    draw();
    if (atEnd()) pause();
    else playing = requestAnimationFrame(advance);
  };
  byId("play").textContent = "Pause";
  advance();
}

function show() {
  pause();
  slider.value = END;
  drawSpread();
  draw();
}

byId("play").addEventListener("click", () => (playing ? pause() : play()));
slider.addEventListener("input", () => {
  pause();
  draw();
});
byId("phase").addEventListener("change", show);
byId("address").addEventListener("change", show);

// Saving

const copy = () => set(graph.cloneNode(true), { id: "sheet", width: data.width, height: data.height + LEGEND_HEIGHT });

byId("save-svg").addEventListener("click", () => {
  const link = document.createElement("a");
  link.href = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(new XMLSerializer().serializeToString(copy()))}`;
  link.download = `graph-${phase().number}.svg`;
  link.click();
});

// The browser makes the PDF, by printing a page that is the graph alone.
byId("save-pdf").addEventListener("click", () => {
  const size = `${data.width}px ${Math.ceil(data.height + LEGEND_HEIGHT) + 1}px`;
  const added = [document.body.appendChild(copy()), write(document.head, "style", `@page { size: ${size}; margin: 0 }`)];
  addEventListener("afterprint", () => added.forEach((each) => each.remove()), { once: true });
  print();
});

data.phases.forEach((each) => write(byId("phase"), "option", `[${each.number}] ${each.name}`));
data.addresses.forEach((each) => write(byId("address"), "option", each));
byId("phase").selectedIndex = data.first;
byId("address").parentElement.hidden = !data.addresses.length;
if (data.watched > data.addresses.length) {
  byId("more-addresses").textContent = `Of ${data.watched} watched addresses, the ${data.addresses.length} that fooled most.`;
}
look(0, 0, 1);
show();
