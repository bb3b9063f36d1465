// What the user can do: step, zoom, pan, point, search, and switch layers.

const byId = id => document.getElementById(id);
const count = number => number.toLocaleString("en");
const MOST_MATCHES = 8;
const MOST_ZOOM = 5000;  // times the zoom that fits
const LINES_OF_A_TIP = 6;

let isDrawingDue = false;
function redraw() {
  if (isDrawingDue) return;
  isDrawingDue = true;
  requestAnimationFrame(() => {
    isDrawingDue = false;
    draw();
  });
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);  // strings become text, never markup
  return made;
}

// Steps

const slider = byId("step");
let timer = null;

function showStep(step) {
  state.step = step;
  slider.value = step;
  const alive = bottomToTop.filter(node => !isEdge(node) && !hasFailed(node)).length;
  const cut = bottomToTop.filter(node => isEdge(node) && hasFailed(node)).length;
  const facts = [`${count(alive)} of ${count(scene.firstEdge)} ${scene.things} alive`];
  if (cut > 0) facts.push(`${count(cut)} ${cut === 1 ? "edge" : "edges"} cut`);
  if (scene.served !== null && step === scene.lastStep) facts.push(scene.served);
  byId("caption").textContent = `Step ${count(step)} of ${count(scene.lastStep)}: `
    + facts.join(", ");
  redraw();
}

function pause() {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = "Play";
}

function advance() {
  showStep((state.step + 1) % (scene.lastStep + 1));
  if (state.step === scene.lastStep) pause();
}

byId("play").onclick = () => {
  if (timer !== null) return pause();
  byId("play").textContent = "Pause";
  timer = setInterval(advance, 1000 / scene.fps);
  advance();
};

slider.oninput = () => {
  pause();
  showStep(slider.valueAsNumber);
};

// Zoom and pan

let isFitted = true;  // so the picture follows the window's size, until the user moves it
const centre = () => [canvas.clientWidth / 2, canvas.clientHeight / 2];

function fit() {
  const [x, y] = centre();
  state.zoom = zoomThatFits();
  state.x = x - state.view.size[0] * state.zoom / 2;
  state.y = y - state.view.size[1] * state.zoom / 2;
  isFitted = true;
  byId("tip").hidden = true;
  redraw();
}

function pan(right, down) {
  state.x += right;
  state.y += down;
  isFitted = false;
  byId("tip").hidden = true;
  redraw();
}

function zoomAt([x, y], wanted) {
  const fitting = zoomThatFits();
  const zoom = Math.min(Math.max(state.zoom * wanted, fitting / 2), fitting * MOST_ZOOM);
  const growth = zoom / state.zoom - 1;
  state.zoom = zoom;
  pan((state.x - x) * growth, (state.y - y) * growth);
}

byId("zoom-in").onclick = () => zoomAt(centre(), 1.6);
byId("zoom-out").onclick = () => zoomAt(centre(), 1 / 1.6);
byId("fit").onclick = fit;
canvas.ondblclick = event => zoomAt([event.offsetX, event.offsetY], 2);

canvas.addEventListener("wheel", event => {
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
  zoomAt([event.offsetX, event.offsetY], Math.exp(-pixels / 400));
}, { passive: false });

canvas.onkeydown = event => {
  const action = {
    ArrowLeft: () => pan(60, 0),
    ArrowRight: () => pan(-60, 0),
    ArrowUp: () => pan(0, 60),
    ArrowDown: () => pan(0, -60),
    "+": byId("zoom-in").onclick,
    "-": byId("zoom-out").onclick,
  }[event.key];
  if (action === undefined || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  action();
};

const pointersDown = new Map();  // two of them pinch
const distance = ([x1, y1], [x2, y2]) => Math.hypot(x2 - x1, y2 - y1);

canvas.onpointerdown = event => {
  canvas.setPointerCapture(event.pointerId);
  pointersDown.set(event.pointerId, [event.offsetX, event.offsetY]);
  showTip([event.offsetX, event.offsetY]);
};
canvas.onpointerup = event => pointersDown.delete(event.pointerId);
canvas.onpointercancel = canvas.onpointerup;
canvas.onmouseleave = () => { byId("tip").hidden = true; };

canvas.onpointermove = event => {
  const now = [event.offsetX, event.offsetY];
  const before = pointersDown.get(event.pointerId);
  if (before === undefined) return showTip(now);
  const other = [...pointersDown.values()].find(pointer => pointer !== before);
  if (other === undefined) pan(now[0] - before[0], now[1] - before[1]);
  else zoomAt(other, distance(now, other) / Math.max(distance(before, other), 1));
  pointersDown.set(event.pointerId, now);
};

// The node under the pointer

function distanceTo(node, pixel) {
  const distances = strokesOf(node).flatMap(
    points => points.map((point, i) => distanceToPiece(point, points[i + 1] ?? point, pixel)));
  return Math.min(...distances);
}

function distanceToPiece([x1, y1], [x2, y2], [x, y]) {
  const squaredLength = (x2 - x1) ** 2 + (y2 - y1) ** 2 || 1;
  const along = ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / squaredLength;
  const share = Math.min(Math.max(along, 0), 1);
  return distance([x, y], [x1 + share * (x2 - x1), y1 + share * (y2 - y1)]);
}

function fateOf(node) {
  const step = nodes.failedAt[node];
  if (isEdge(node)) return `cut at step ${step}`;
  const verb = scene.attacked.includes(node) ? "attacked" : "fails";
  const survives = endsShort(node) ? `survives, ${nodes.service[node]}% served` : "survives";
  const fate = step === null ? survives : `${verb} at step ${step}`;
  const [load, capacity] = [nodes.load[node], nodes.capacity[node]];
  if (!load && !capacity) return fate;
  const limit = capacity === null ? "" : ` of ${capacity.toLocaleString("en")}`;
  return `${fate}, with load ${(load ?? Infinity).toLocaleString("en")}${limit}`;
}

function showTip(pixel) {
  const tip = byId("tip");
  let nearest = null;
  let reach = dotRadius() + 5;
  for (const node of bottomToTop.filter(isShown)) {
    const away = distanceTo(node, pixel) + (isEdge(node) ? dotRadius() : 0);  // its ends go first
    if (away <= reach) {
      nearest = node;
      reach = away;
    }
  }
  tip.hidden = nearest === null;
  if (tip.hidden) return;
  const station = bottomToTop.filter(node => nodes.station[node] === nodes.station[nearest]);
  const fates = station.filter(isShown).reverse().slice(0, LINES_OF_A_TIP)
    .map(node => `${scene.layers[nodes.layer[node]].name}: ${fateOf(node)}`);
  tip.textContent = [nodes.name[nearest], ...fates].join("\n");
  const left = Math.min(pixel[0] + 14, canvas.clientWidth - tip.offsetWidth);
  const fitsBelow = pixel[1] + 14 + tip.offsetHeight < canvas.clientHeight;
  tip.style.left = `${Math.max(left, 0)}px`;
  tip.style.top = `${fitsBelow ? pixel[1] + 14 : pixel[1] - 14 - tip.offsetHeight}px`;
}

// Search, whatever the case, accents, spaces and punctuation

function simplified(text) {
  const lower = text.normalize("NFKD").toLowerCase();
  return lower.replace(/[^\p{L}\p{N}]/gu, "") || lower.trim();
}
const searchable = nodes.name.map(simplified);

function matchesOf(text) {
  const query = simplified(text);
  if (query === "") return [];
  const closeness = node => (searchable[node] === query) + searchable[node].startsWith(query);
  const found = scene.byImportance.filter(node => searchable[node].includes(query))
    .sort((a, b) => closeness(b) - closeness(a) || isShown(b) - isShown(a));
  const stations = new Set();
  return found.filter(node => !stations.has(nodes.station[node]) && stations.add(nodes.station[node]));
}

function goTo(node) {
  if (!isShown(node)) switches[nodes.layer[node]].click();
  state.selected = node;
  const closeUp = zoomThatFits() * Math.max(Math.sqrt(nodes.name.length) / 5, 1);
  state.zoom = Math.max(state.zoom, closeUp);
  const [x, y] = middleOf(node);
  pan(centre()[0] - x, centre()[1] - y);
  showTip(centre());
}

byId("search").oninput = ({ target }) => {
  const found = matchesOf(target.value);
  const rows = found.slice(0, MOST_MATCHES).map(node => {
    const layer = scene.layers.length > 1 ? ` (${scene.layers[nodes.layer[node]].name})` : "";
    return element("button", { onclick: () => goTo(node) }, nodes.name[node] + layer);
  });
  if (found.length > MOST_MATCHES) rows.push(`and ${count(found.length - MOST_MATCHES)} more`);
  if (found.length === 0 && target.value.trim()) rows.push("No such name");
  byId("matches").replaceChildren(...rows);
  state.selected = null;
  redraw();
};

byId("search").onkeydown = event => {
  if (event.key === "Enter") byId("matches").querySelector("button")?.click();
};

// Switches, and the key to the colours

function symbol(text, colour) {
  const made = element("span", { className: "symbol", ariaHidden: "true" }, text);
  made.style.color = colour;
  return made;
}

const switches = scene.layers.map((layer, index) => {
  const box = element("input", { type: "checkbox", checked: true });
  box.onchange = () => {
    state.isOn[index] = box.checked;
    redraw();
  };
  const hasColour = scene.layers.length > 1 && layer.edges.length > 0;
  const sample = hasColour ? [symbol("━", layer.colour)] : [];
  byId("layers").append(element("label", {}, box, ...sample, layer.name));
  return box;
});

byId("show-names").onchange = ({ target }) => {
  state.showNames = target.checked;
  redraw();
};

function showView(name) {
  state.view = scene.views[name];
  byId("side-by-side").checked = name === "layers";
  const entries = [
    ["●", "alive", "Alive", true],
    ["◔", "short", "Short of service in the end", bottomToTop.some(endsShort)],
    ["✖", "attack", "Attacked", scene.attacked.length > 0],
    ["─", "links", "Link", state.view.links.length > 0],
    ["╌", "dependencies", "Dependency", state.view.dependencies.length > 0],
  ];
  byId("key").querySelectorAll(".entry").forEach(entry => entry.remove());
  for (const [mark, colour, text, isDrawn] of entries) {
    const entry = element("div", { className: "entry" }, symbol(mark, scene.colours[colour]), text);
    if (isDrawn) byId("key").append(entry);
  }
  fit();
}

byId("side-by-side").onchange = ({ target }) => showView(target.checked ? "layers" : "map");
byId("side-by-side").parentElement.hidden = scene.views.layers === undefined;

const share = index => `${100 * index / scene.palette.length}%`;
const stripes = scene.palette.map((colour, step) => `${colour} ${share(step)} ${share(step + 1)}`);
byId("ramp").style.background = `linear-gradient(to right, ${stripes})`;
byId("last-failure").textContent = scene.palette.length > 1 ? count(scene.palette.length - 1) : "";

slider.max = scene.lastStep;
showView(scene.view);
showStep(scene.lastStep);
new ResizeObserver(() => (isFitted ? fit() : redraw())).observe(canvas);
