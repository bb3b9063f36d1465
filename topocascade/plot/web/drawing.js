// Draws the picture on the canvas, from `scene` and `state`.
//
// `scene` is the cascade's data, which the head of plot/page.py describes. A *part* is a node, or
// an edge that an attack cuts, and is known by its number. A *place* is a position in the units of
// the data, and a *pixel* is an [x, y] on the canvas.
//
// In all the scripts, users' text reaches the page only as text, and never as markup.

const scene = JSON.parse(document.getElementById("scene").textContent);
const parts = scene.parts;
const canvas = document.getElementById("view");
const pen = canvas.getContext("2d");

// What the reader has chosen to see.
const state = {
  view: scene.views[scene.view],
  step: scene.lastStep,
  isOn: scene.layers.map(() => true),  // for each layer
  showNames: true,
  chosen: [],  // the parts whose details are open, of which the first gets a ring
  // A place times `zoom`, plus `x` and `y`, is a pixel.
  zoom: 1,
  x: 0,
  y: 0,
};

const MARGIN = 36;  // pixels around the picture when all of it is shown
const PIXELS_PER_NAME = 30000;  // the map has one name for this much of its area
const MOST_NAMES_TRIED = 600;  // so that a crowded map still draws quickly
const FONT = "12px system-ui, sans-serif";

const attacked = new Set(scene.attacked);
const failureStep = part => parts.failedAt[part] ?? scene.lastStep + 1;  // a survivor's never comes
const isEdge = part => part >= scene.firstEdge;
const isLine = part => part in state.view.paths;
const isShown = part => state.isOn[parts.layer[part]];
const hasFailed = part => failureStep(part) <= state.step;
const failsNow = part => failureStep(part) === state.step;
// A node's service is known only for the end of the cascade.
const endsShort = part => parts.failedAt[part] === null && (parts.service[part] ?? 100) < 100;
const chosenPart = () => state.chosen[0] ?? null;

// The order of drawing: cut edges, then survivors, then failed nodes from the last to the first.
// So no live node hides a failed one.
const bottomToTop = [...parts.name.keys()]
  .sort((a, b) => isEdge(b) - isEdge(a) || failureStep(b) - failureStep(a));

const toPixel = (x, y) => [x * state.zoom + state.x, y * state.zoom + state.y];
const isInView = ([x, y]) => x >= 0 && y >= 0 && x <= canvas.clientWidth && y <= canvas.clientHeight;
const middleOf = part => toPixel(...state.view.places[part]);
// Returns a part's polylines, in pixels. A dot is one polyline of one pixel.
const pathOf = part => (state.view.paths[part] ?? [state.view.places[part]]).map(pixelsOf);

// Returns the pixels of a polyline that is given as [x0, y0, x1, y1, ...].
function pixelsOf(polyline) {
  const pixels = [];
  for (let i = 0; i < polyline.length; i += 2) pixels.push(toPixel(polyline[i], polyline[i + 1]));
  return pixels;
}

function trace(path) {
  for (const [first, ...rest] of path) {
    pen.moveTo(...first);
    rest.forEach(pixel => pen.lineTo(...pixel));
  }
}

// Draws at the screen's next refresh, and only once however often it is called until then.
let isDrawingDue = false;
function redraw() {
  if (isDrawingDue) return;
  isDrawingDue = true;
  requestAnimationFrame(() => {
    isDrawingDue = false;
    draw();
  });
}

function zoomThatFits() {
  const [width, height] = state.view.size;
  const across = Math.max(canvas.clientWidth - 2 * MARGIN, 1) / (width || 1e6);
  const down = Math.max(canvas.clientHeight - 2 * MARGIN, 1) / (height || 1e6);
  return Math.min(across, down);
}

function dotRadius() {
  const least = parts.name.length > 5000 ? 1 : 1.8;
  return Math.min(Math.max(0.25 * state.view.spacing * state.zoom, least), 6);
}

function draw() {
  const density = window.devicePixelRatio;
  canvas.width = canvas.clientWidth * density;  // which also clears it
  canvas.height = canvas.clientHeight * density;
  pen.scale(density, density);
  pen.lineCap = "round";
  pen.lineJoin = "round";
  pen.font = FONT;

  const radius = dotRadius();
  scene.layers.forEach((layer, index) => {
    const colour = scene.layers.length > 1 ? layer.colour : "#777777";
    drawPairs(layer.edges, colour, Math.min(radius * 0.7, 3), [], state.view.edgePaths[index]);
  });
  drawPairs(state.view.links, scene.colours.links, 1, []);
  drawPairs(state.view.dependencies, scene.colours.dependencies, 1, [4, 3]);
  bottomToTop.filter(isShown).forEach(part => drawPart(part, radius));
  const crossSize = Math.max(radius, Math.min(7, 16 / Math.sqrt(scene.attacked.length)));
  scene.attacked.filter(isShown).filter(hasFailed).forEach(part => drawCross(part, crossSize));
  drawChoice(radius);
  drawNames(radius, [...drawTitles(), ...drawScaleBar()]);
}

// Draws the connections of a pair list. `paths` has those that are not straight, by their index.
function drawPairs(pairs, colour, width, dashes, paths = {}) {
  pen.save();
  pen.beginPath();
  for (let i = 0; i < pairs.length; i += 2) {
    if (isShown(pairs[i]) && isShown(pairs[i + 1])) {
      trace(paths[i / 2]?.map(pixelsOf) ?? [[middleOf(pairs[i]), middleOf(pairs[i + 1])]]);
    }
  }
  // Many lines are faint, so that the nodes stay in view, and hairlines, which draw fastest.
  const isCrowded = pairs.length > 10000;
  pen.globalAlpha = isCrowded ? 0.25 : 0.55;
  pen.lineWidth = isCrowded ? 0.5 : width;
  pen.strokeStyle = colour;
  pen.setLineDash(dashes);
  pen.stroke();
  pen.restore();
}

function drawPart(part, radius) {
  if (isEdge(part) && !hasFailed(part)) return;
  const colour = hasFailed(part) ? scene.palette[parts.failedAt[part]] : scene.colours.alive;
  const size = hasFailed(part) ? 1.3 * radius : radius;
  pen.beginPath();
  if (isLine(part)) {
    trace(pathOf(part));
    pen.strokeStyle = colour;
    pen.lineWidth = Math.max(0.7 * size, 1);
    pen.stroke();
  } else {
    pen.arc(...middleOf(part), size, 0, 2 * Math.PI);
    pen.fillStyle = colour;
    pen.fill();
    if (state.step === scene.lastStep && endsShort(part)) {
      // The ring goes as far round as the share of its demand that the part lacks.
      const lacking = 2 * Math.PI * (1 - parts.service[part] / 100);
      pen.beginPath();
      pen.arc(...middleOf(part), 1.3 * size, -Math.PI / 2, lacking - Math.PI / 2);
      pen.strokeStyle = scene.colours.short;
      pen.lineWidth = Math.max(0.6 * size, 1);
      pen.stroke();
    }
  }
}

function drawCross(part, size) {
  const [x, y] = middleOf(part);
  pen.beginPath();
  pen.moveTo(x - size, y - size);
  pen.lineTo(x + size, y + size);
  pen.moveTo(x - size, y + size);
  pen.lineTo(x + size, y - size);
  for (const [colour, width] of [["white", 0.9 * size], [scene.colours.attack, 0.5 * size]]) {
    pen.strokeStyle = colour;
    pen.lineWidth = width;
    pen.stroke();
  }
}

function drawChoice(radius) {
  if (chosenPart() === null || !isShown(chosenPart())) return;
  pen.beginPath();
  pen.arc(...middleOf(chosenPart()), radius + 7, 0, 2 * Math.PI);
  pen.strokeStyle = "#222222";
  pen.lineWidth = 2;
  pen.stroke();
}

// Writes a text with a white halo, and returns its *box*: the {left, top, width, height} it takes.
function write(text, box) {
  pen.textBaseline = "middle";
  pen.strokeStyle = "white";
  pen.lineWidth = 3.5;
  pen.strokeText(text, box.left + 2, box.top + box.height / 2, box.width);
  pen.fillStyle = "#222222";
  pen.fillText(text, box.left + 2, box.top + box.height / 2, box.width);
  return box;
}

const overlap = (a, b) => a.left < b.left + b.width && b.left < a.left + a.width
  && a.top < b.top + b.height && b.top < a.top + a.height;

// Writes the layers' names, if they stand side by side, and returns the boxes that they take.
function drawTitles() {
  pen.font = `600 ${FONT}`;
  const boxes = state.view.titlePlaces.map((place, layer) => {
    const [x, y] = toPixel(...place);
    const name = scene.layers[layer].name;
    const width = pen.measureText(name).width + 4;
    return write(name, { left: x - width / 2, top: y - 24, width, height: 16 });
  });
  pen.font = FONT;
  return boxes;
}

// Draws a bar of a round length, at most 140 pixels long, and returns the boxes that it takes.
function drawScaleBar() {
  if (state.view.metresPerUnit === null) return [];
  const metresPerPixel = state.view.metresPerUnit / state.zoom;
  const most = 140 * metresPerPixel;
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = power * [5, 2, 1].find(factor => factor * power <= most * 1.001);
  const text = metres >= 1000 ? `${metres / 1000} km` : `${Number(metres.toPrecision(1))} m`;
  const box = { left: 12, top: canvas.clientHeight - 32, width: 150, height: 18 };
  pen.fillStyle = "#222222";
  pen.fillRect(box.left, box.top + box.height, metres / metresPerPixel, 2);
  return [write(text, box)];
}

// Names the parts in view where a name fits: first the chosen one, then those that fail in this
// step, and then the most important others. So zooming in shows more names. `taken` holds the boxes
// that a name must not cover.
function drawNames(radius, taken) {
  const wanted = state.showNames ? canvas.clientWidth * canvas.clientHeight / PIXELS_PER_NAME : 0;
  const inView = part => part !== null && isShown(part) && isInView(middleOf(part));
  const candidates = [chosenPart(), ...scene.byImportance.filter(failsNow), ...scene.byImportance]
    .filter(inView);
  const namedStations = new Set();
  for (const part of candidates.slice(0, MOST_NAMES_TRIED)) {
    if (namedStations.size >= wanted && part !== chosenPart()) break;
    if (namedStations.has(parts.station[part])) continue;
    const gap = radius + (part === chosenPart() ? 9 : 4);
    const box = boxesForName(part, gap).find(room => !taken.some(other => overlap(room, other)));
    if (box === undefined) continue;
    const [x, y] = middleOf(part);
    const dot = { left: x - radius, top: y - radius, width: 2 * radius, height: 2 * radius };
    if (part !== chosenPart() && taken.some(other => overlap(dot, other))) continue;
    taken.push(write(parts.name[part], box), dot);
    namedStations.add(parts.station[part]);
  }
}

// Returns the boxes to the right of a part, to its left, above and below it that are in view.
function boxesForName(part, gap) {
  const [x, y] = middleOf(part);
  const width = pen.measureText(parts.name[part]).width + 4;
  const height = 16;
  const corners = [
    [x + gap, y - height / 2],
    [x - gap - width, y - height / 2],
    [x - width / 2, y - gap - height],
    [x - width / 2, y + gap],
  ];
  return corners
    .filter(([left, top]) => isInView([left, top]) && isInView([left + width, top + height]))
    .map(([left, top]) => ({ left, top, width, height }));
}
