// What the reader can do: step, zoom, pan, point, search, and switch layers. The page starts at the
// end of this file.

const MOST_MATCHES = 8;  // listed under the search box
const MOST_ZOOM = 5000;  // times the zoom that fits
const MOST_SLIP = 6;  // pixels that a pointer may move in a click or a tap
const PARTS_LISTED_AT_ONCE = 100;  // of those that fail in a step

// Steps

const slider = byId("step");
let timer = null;  // of the play button, while it plays

function showStep(step) {
  state.step = step;
  slider.value = step;
  // A button that is really disabled would lose the keyboard's focus.
  byId("previous").setAttribute("aria-disabled", step === 0);
  byId("next").setAttribute("aria-disabled", step === scene.lastStep);
  const alive = bottomToTop.filter(part => !isEdge(part) && !hasFailed(part)).length;
  const cut = bottomToTop.filter(part => isEdge(part) && hasFailed(part)).length;
  const facts = [`${numeral(alive)} of ${numeral(scene.firstEdge)} ${scene.nodeWord} alive`];
  if (cut > 0) facts.push(`${numeral(cut)} ${cut === 1 ? "edge" : "edges"} cut`);
  if (scene.served !== null && step === scene.lastStep) facts.push(scene.served);
  byId("caption").textContent = `Step ${numeral(step)} of ${numeral(scene.lastStep)}: `
    + facts.join(", ");
  listFailures();
  redraw();
}

// Lists what was attacked and what failed in this step.
function listFailures() {
  const failing = scene.byImportance.filter(failsNow);
  const groups = [
    ["Attacked", failing.filter(part => attacked.has(part))],
    ["Failed", failing.filter(part => !attacked.has(part))],
  ];
  const section = byId("failures");
  section.replaceChildren();
  for (const [verb, members] of groups) {
    if (members.length === 0) continue;
    const title = `${verb} in step ${numeral(state.step)} (${numeral(members.length)})`;
    section.append(element("h2", {}, title), element("ul", {}, ...listItems(members)));
  }
  if (failing.length === 0) {
    const hint = state.step === scene.lastStep && state.step > 0 ? " Step back to see what did." : "";
    section.append(element("p", {}, `Nothing fails in step ${numeral(state.step)}.${hint}`));
  }
}

// Returns list items for the first of these parts, and a last item that gives way to further ones.
function listItems(members) {
  const items = members.slice(0, PARTS_LISTED_AT_ONCE).map(part => element("li", {}, buttonTo(part)));
  const rest = members.slice(PARTS_LISTED_AT_ONCE);
  if (rest.length === 0) return items;
  const showMore = () => {
    const further = listItems(rest);
    more.replaceWith(...further);
    further[0].firstChild.focus();
  };
  const text = `Show more (${numeral(rest.length)} left)`;
  const more = element("li", {}, element("button", { onclick: showMore }, text));
  return [...items, more];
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

function stopAt(step) {
  pause();
  showStep(Math.min(Math.max(step, 0), scene.lastStep));
}

byId("play").onclick = () => {
  if (timer !== null) return pause();
  byId("play").textContent = "Pause";
  timer = setInterval(advance, 1000 / scene.fps);
  advance();
};
byId("previous").onclick = () => stopAt(state.step - 1);
byId("next").onclick = () => stopAt(state.step + 1);
slider.oninput = () => stopAt(slider.valueAsNumber);

// Zoom and pan

let isFitted = true;  // so the picture follows the window's size, until the user moves it
const centre = () => [canvas.clientWidth / 2, canvas.clientHeight / 2];

function fit() {
  const [x, y] = centre();
  state.zoom = zoomThatFits();
  state.x = x - state.view.size[0] * state.zoom / 2;
  state.y = y - state.view.size[1] * state.zoom / 2;
  isFitted = true;
  hideTip();
  redraw();
}

function pan(right, down) {
  state.x += right;
  state.y += down;
  isFitted = false;
  hideTip();
  redraw();
}

// Zooms by a factor, within limits, so that what lies at the pixel [x, y] stays there.
function zoomAt([x, y], factor) {
  const fitting = zoomThatFits();
  const zoom = Math.min(Math.max(state.zoom * factor, fitting / 2), fitting * MOST_ZOOM);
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

// The mouse and fingers: one pointer drags, two pinch, and a click or a tap opens the details

const pointersDown = new Map();  // the pixel of each, by its id
let pressedAt = null;  // the pixel at which a click began, or null once it has become a drag
const pixelOf = event => [event.offsetX, event.offsetY];

canvas.onpointerdown = event => {
  canvas.setPointerCapture(event.pointerId);
  pointersDown.set(event.pointerId, pixelOf(event));
  pressedAt = pointersDown.size === 1 ? pixelOf(event) : null;
};

canvas.onpointermove = event => {
  const now = pixelOf(event);
  const before = pointersDown.get(event.pointerId);
  if (before === undefined) return showTip(now);
  if (pressedAt !== null && distance(pressedAt, now) <= MOST_SLIP) return;
  pressedAt = null;
  const other = [...pointersDown.values()].find(pointer => pointer !== before);
  if (other === undefined) pan(now[0] - before[0], now[1] - before[1]);
  else zoomAt(other, distance(now, other) / Math.max(distance(before, other), 1));
  pointersDown.set(event.pointerId, now);
};

canvas.onpointerup = event => {
  pointersDown.delete(event.pointerId);
  const reach = event.pointerType === "touch" ? FINGER_REACH : MOUSE_REACH;
  if (pressedAt !== null) showDetails(partsAt(pressedAt, reach));
  pressedAt = null;
};
canvas.onpointercancel = event => pointersDown.delete(event.pointerId);
canvas.onpointerleave = hideTip;

// Going to a part

// Returns a button with a part's name that leads to it.
function buttonTo(part) {
  const layer = scene.layers.length > 1 ? [element("small", {}, ` ${layerName(part)}`)] : [];
  return element("button", { onclick: () => goTo(part) }, parts.name[part], ...layer);
}

// Opens a part's details, and brings it to the middle of the room that they leave below them.
function goTo(part) {
  if (!isShown(part)) switches[parts.layer[part]].click();
  showDetails(withTheirStations([part]));
  // If the nodes were spread evenly, about five would fit across the picture.
  const closeUp = zoomThatFits() * Math.max(Math.sqrt(parts.name.length) / 5, 1);
  state.zoom = Math.max(state.zoom, closeUp);
  const [x, y] = middleOf(part);
  const covered = byId("card").offsetHeight;
  pan(canvas.clientWidth / 2 - x, (covered + canvas.clientHeight) / 2 - y);
}

byId("close").onclick = () => {
  closeDetails();
  canvas.focus();
};
document.onkeydown = event => {
  if (event.key === "Escape") closeDetails();
};

// Search, whatever the case, accents, spaces and punctuation

// Returns a text's words in lower case, with a space before and after each.
function wordsOf(text) {
  const plain = text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const words = plain.match(/[\p{L}\p{N}]+/gu) ?? [plain.trim()];
  return ` ${words.join(" ")} `;
}

// Returns the forms in which a text is compared. For "Line 1 (4–5)", `words` is " line 1 4 5 ",
// `letters` is "line145", and `title`, which lacks the brackets at the end, is " line 1 ".
function searchForms(text) {
  const words = wordsOf(text);
  return { words, letters: words.replaceAll(" ", ""), title: wordsOf(text.replace(/ \(.*\)$/, "")) };
}
const searchable = parts.name.map(searchForms);

// The ways in which a name can match a query, from the best to the worst.
const MATCHES = [
  (name, query) => name.words === query.words,
  (name, query) => name.title === query.words,
  (name, query) => name.title.replaceAll(" ", "") === query.letters,
  (name, query) => name.words.startsWith(query.words),
  (name, query) => name.title.includes(query.words),
  (name, query) => name.words.includes(query.words),
  (name, query) => name.letters.startsWith(query.letters),
  () => true,
];

// Returns the parts whose names contain the text, the best match first and each station once.
function matchesOf(text) {
  const query = searchForms(text);
  if (query.letters === "") return [];
  const found = scene.byImportance.filter(part => searchable[part].letters.includes(query.letters));
  const rank = new Map(
    found.map(part => [part, MATCHES.findIndex(matches => matches(searchable[part], query))]));
  found.sort((a, b) => rank.get(a) - rank.get(b) || isShown(b) - isShown(a));
  const firstOfStation = new Map();
  for (const part of found) {
    if (!firstOfStation.has(parts.station[part])) firstOfStation.set(parts.station[part], part);
  }
  return [...firstOfStation.values()];
}

byId("search").oninput = ({ target }) => {
  const found = matchesOf(target.value);
  const rows = found.slice(0, MOST_MATCHES).map(buttonTo);
  if (found.length > MOST_MATCHES) rows.push(`and ${numeral(found.length - MOST_MATCHES)} more`);
  if (found.length === 0 && target.value.trim()) rows.push("No such name");
  byId("matches").replaceChildren(...rows);
  closeDetails();
};

byId("search").onkeydown = event => {
  if (event.key === "Enter") byId("matches").querySelector("button")?.click();
};

// Switches, and the key to the colours

function symbol(text, colour) {
  const sample = element("span", { className: "symbol", ariaHidden: "true" }, text);
  sample.style.color = colour;
  return sample;
}

const switches = scene.layers.map((layer, index) => {
  const box = element("input", { type: "checkbox", checked: true });
  box.onchange = () => {
    state.isOn[index] = box.checked;
    // The details close with the chosen part's layer, and otherwise only lose that layer's lines.
    const keepsChoice = chosenPart() !== null && isShown(chosenPart());
    showDetails(keepsChoice ? state.chosen.filter(isShown) : []);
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

// Returns the key's sample of a cut edge: a cross on a line in the colour of the first cut.
function cutEdgeSymbol() {
  const sample = symbol("✖", scene.colours.attack);
  sample.classList.add("cut");
  sample.style.setProperty("--line", scene.palette[parts.failedAt[scene.firstEdge]]);
  return sample;
}

// Fills the key with the symbols that this view has.
function showKey() {
  const { colours } = scene;
  const entries = [
    [symbol("●", colours.alive), "Alive", true],
    [symbol("◔", colours.short), "Short of service in the end", bottomToTop.some(endsShort)],
    [symbol("✖", colours.attack), "Attacked", scene.attacked.some(part => !isEdge(part))],
    [cutEdgeSymbol(), "Cut edge", scene.attacked.some(isEdge)],
    [symbol("─", colours.links), "Link", state.view.links.length > 0],
    [symbol("╌", colours.dependencies), "Dependency", state.view.dependencies.length > 0],
  ];
  byId("symbols").replaceChildren();
  for (const [sample, text, isDrawn] of entries) {
    if (isDrawn) byId("symbols").append(element("span", { className: "entry" }, sample, text));
  }
}

// Paints the key's colour scale, with one stripe for each step.
function showColourScale() {
  const start = step => `${100 * step / scene.palette.length}%`;
  const stripes = scene.palette.map((colour, step) => `${colour} ${start(step)} ${start(step + 1)}`);
  byId("ramp").style.background = `linear-gradient(to right, ${stripes})`;
  const lastFailure = scene.palette.length - 1;
  byId("last-failure").textContent = lastFailure > 0 ? numeral(lastFailure) : "";
}

function showView(name) {
  state.view = scene.views[name];
  byId("side-by-side").checked = name === "layers";
  showKey();
  fit();
}

byId("side-by-side").onchange = ({ target }) => showView(target.checked ? "layers" : "map");

// The start

if (scene.layers.length > 1) {  // a single network often has no name of the user's
  const names = new Intl.ListFormat("en-GB").format(scene.layers.map(layer => layer.name));
  document.title = `Cascade in ${names}`;
  byId("heading").textContent = document.title;
}
byId("side-by-side").parentElement.hidden = scene.views.layers === undefined;
slider.max = scene.lastStep;
showColourScale();
showView(scene.view);
showStep(scene.lastStep);
new ResizeObserver(() => (isFitted ? fit() : redraw())).observe(canvas);
