// Moving about in the graph of graph.js, playing it, and saving it.

const PLAY_MS = 4000;
let playing = null;

// Moving about

function look(x, y, zoom) {
  const clamp = (value, size) => Math.max(0, Math.min(value, size - size / zoom));
  view = { x: clamp(x, data.width), y: clamp(y, data.height), zoom };
  graph.classList.toggle("zoomed", zoom > 1); // otherwise a finger scrolls the page
  set(layers.canvas, { viewBox: `${view.x} ${view.y} ${data.width / zoom} ${data.height / zoom}` });
  set(layers.labels, { visibility: zoom >= readableZoom() * 0.75 ? "visible" : "hidden" });
}

// The point at these shares of the frame stays where it is.
function zoomBy(factor, across = 0.5, down = 0.5) {
  const zoom = Math.max(1, Math.min(view.zoom * factor, 40 / radius));
  const shrink = 1 / view.zoom - 1 / zoom;
  look(view.x + across * data.width * shrink, view.y + down * data.height * shrink, zoom);
}

const unitsPerPixel = () => data.width / graph.getBoundingClientRect().width;
const readableZoom = () => (READABLE_PX * unitsPerPixel()) / data.font;
function moveBy(across, down) {
  const scale = unitsPerPixel() / view.zoom;
  look(view.x + across * scale, view.y + down * scale, view.zoom);
}

// A touch has no `movementX` to rely on, so each pointer's last place is kept.
let [dragged, pointer] = [0, null];
graph.addEventListener("pointerdown", (event) => ([dragged, pointer] = [0, event]));
graph.addEventListener("pointermove", (event) => {
  if (event.buttons !== 1 || event.pointerId !== pointer?.pointerId) return;
  const [across, down] = [pointer.clientX - event.clientX, pointer.clientY - event.clientY];
  [dragged, pointer] = [dragged + Math.hypot(across, down), event];
  moveBy(across, down);
});
const STEPS_PX = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60] };
byId("graph").parentElement.addEventListener("keydown", (event) => {
  if (!STEPS_PX[event.key] || view.zoom === 1) return;
  event.preventDefault();
  moveBy(...STEPS_PX[event.key]);
});
graph.addEventListener("wheel", (event) => {
  if (!event.ctrlKey) return;
  event.preventDefault();
  const frame = graph.getBoundingClientRect();
  const down = ((event.clientY - frame.top) * unitsPerPixel() - legendHeight) / data.height;
  zoomBy(event.deltaY < 0 ? 1.2 : 1 / 1.2, (event.clientX - frame.left) / frame.width, down);
});
graph.addEventListener("click", (event) => {
  if (dragged > 4) return;
  selected = Number(event.target.closest("[data-as]")?.dataset.as) || null;
  byId("find").value = selected ?? "";
  draw();
});
const asked = () => findAs(byId("find").value, data.names, (asn) => nodes.has(asn));
byId("find").addEventListener("input", () => {
  selected = asked().asn ?? null;
  if (selected) {
    const [x, y] = data.places[selected];
    const zoom = Math.max(view.zoom, readableZoom());
    look(x - data.width / zoom / 2, y - data.height / zoom / 2, zoom);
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

byId("play").addEventListener("click", () => {
  if (playing) return pause();
  if (graph.getBoundingClientRect().bottom > innerHeight) byId("clock").scrollIntoView({ block: "start" });
  play();
});
slider.addEventListener("input", () => {
  pause();
  draw();
});
byId("phase").addEventListener("change", show);
byId("address").addEventListener("change", show);
byId("served").addEventListener("change", show);

// Saving

const copy = () => set(graph.cloneNode(true), { id: "sheet", width: data.width, height: data.height + legendHeight });

byId("save-svg").addEventListener("click", () => {
  const link = document.createElement("a");
  link.href = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(new XMLSerializer().serializeToString(copy()))}`;
  link.download = `graph-${phase().number}.svg`;
  link.click();
});

// The browser makes the PDF, by printing a page that is the graph alone.
byId("save-pdf").addEventListener("click", () => {
  const size = `${data.width}px ${Math.ceil(data.height + legendHeight) + 1}px`;
  const added = [document.body.appendChild(copy()), write(document.head, "style", `@page { size: ${size}; margin: 0 }`)];
  addEventListener("afterprint", () => added.forEach((each) => each.remove()), { once: true });
  print();
});

// What was chosen stays so, if it is still there.
function offer(id, texts) {
  const [box, chosen] = [byId(id), byId(id).value];
  box.replaceChildren();
  texts.forEach((text) => write(box, "option", text, { value: text }));
  box.selectedIndex = Math.max(0, texts.indexOf(chosen));
}

function offerChoices() {
  offer("phase", data.phases.map((each) => `[${each.number}] ${each.name}`));
  offer("address", data.addresses);
  offer("served", data.served);
  byId("address").parentElement.hidden = !data.addresses.length;
  byId("served").parentElement.hidden = data.served.length < 2;
  const some = `Of ${data.watched} watched addresses, the ${data.addresses.length} that fooled most.`;
  byId("more-addresses").textContent = data.watched > data.addresses.length ? some : "";
}

offerChoices();
byId("phase").selectedIndex = data.first;
build();
look(0, 0, 1);
show();

addEventListener("pageshow", show); // a browser may have put the controls back as they were left
addEventListener("resize", () => {
  if (suitedLayout().width === data.width) return;
  build();
  look(0, 0, 1);
  drawSpread();
  draw();
});
