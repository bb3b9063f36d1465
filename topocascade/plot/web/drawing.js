// The picture. Users' text reaches the page only through fillText and textContent.

const scene = JSON.parse(document.getElementById("scene").textContent);
const nodes = scene.nodes;  // the edges that were cut are listed after them
const canvas = document.getElementById("view");
const pen = canvas.getContext("2d");

// What is shown. A place times `zoom`, plus `x` and `y`, is a pixel of the canvas.
const state = {
  view: scene.views[scene.view],
  step: scene.lastStep,
  isOn: scene.layers.map(() => true),
  showNames: true,
  selected: null,
  zoom: 1,
  x: 0,
  y: 0,
};

const MARGIN = 36;
const PIXELS_PER_NAME = 30000;
const MOST_NAMES_TRIED = 600;
const FONT = "12px system-ui, sans-serif";

// Edges, survivors, and early failures last, so that no live node hides a failed one.
const NEVER = scene.lastStep + 1;
const isEdge = node => node >= scene.firstEdge;
const bottomToTop = nodes.name.map((_, node) => node)
  .sort((a, b) => isEdge(b) - isEdge(a)
    || (nodes.failedAt[b] ?? NEVER) - (nodes.failedAt[a] ?? NEVER));

const isShown = node => state.isOn[nodes.layer[node]];
const hasFailed = node => (nodes.failedAt[node] ?? NEVER) <= state.step;
// A node's service is known only for the end of the cascade.
const endsShort = node => nodes.failedAt[node] === null && (nodes.service[node] ?? 100) < 100;
const isLine = node => node in state.view.strokes;
const toPixel = (x, y) => [x * state.zoom + state.x, y * state.zoom + state.y];
const isInView = ([x, y]) => x >= 0 && y >= 0 && x <= canvas.clientWidth && y <= canvas.clientHeight;

const middleOf = node => toPixel(...state.view.places[node]);
const strokesOf = node => (state.view.strokes[node] ?? [state.view.places[node]]).map(pixelsOf);

// `places` lists x and y in turn.
function pixelsOf(places) {
  const pixels = [];
  for (let i = 0; i < places.length; i += 2) pixels.push(toPixel(places[i], places[i + 1]));
  return pixels;
}

function trace(strokes) {
  for (const [first, ...rest] of strokes) {
    pen.moveTo(...first);
    rest.forEach(point => pen.lineTo(...point));
  }
}

function zoomThatFits() {
  const [width, height] = state.view.size;
  const across = Math.max(canvas.clientWidth - 2 * MARGIN, 1) / (width || 1e6);
  const down = Math.max(canvas.clientHeight - 2 * MARGIN, 1) / (height || 1e6);
  return Math.min(across, down);
}

function dotRadius() {
  const least = nodes.name.length > 5000 ? 1 : 1.8;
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
    drawPairs(layer.edges, colour, Math.min(radius * 0.7, 3), [], state.view.edgeCourses[index]);
  });
  drawPairs(state.view.links, scene.colours.links, 1, []);
  drawPairs(state.view.dependencies, scene.colours.dependencies, 1, [4, 3]);
  bottomToTop.filter(isShown).forEach(node => drawNode(node, radius));
  const crossSize = Math.max(radius, Math.min(7, 16 / Math.sqrt(scene.attacked.length)));
  scene.attacked.filter(isShown).filter(hasFailed).forEach(node => drawCross(node, crossSize));
  drawSelection(radius);
  drawNames(radius, [...drawHeadings(), ...drawScaleBar()]);
}

// `pairs` lists the two nodes of each line in turn. `courses` has the lines that are not straight.
function drawPairs(pairs, colour, width, dashes, courses = {}) {
  pen.save();
  pen.beginPath();
  for (let i = 0; i < pairs.length; i += 2) {
    if (isShown(pairs[i]) && isShown(pairs[i + 1])) {
      trace(courses[i / 2]?.map(pixelsOf) ?? [[middleOf(pairs[i]), middleOf(pairs[i + 1])]]);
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

function drawNode(node, radius) {
  if (isEdge(node) && !hasFailed(node)) return;
  const colour = hasFailed(node) ? scene.palette[nodes.failedAt[node]] : scene.colours.alive;
  const size = hasFailed(node) ? 1.3 * radius : radius;
  pen.beginPath();
  if (isLine(node)) {
    trace(strokesOf(node));
    pen.strokeStyle = colour;
    pen.lineWidth = Math.max(0.7 * size, 1);
    pen.stroke();
  } else {
    pen.arc(...middleOf(node), size, 0, 2 * Math.PI);
    pen.fillStyle = colour;
    pen.fill();
    if (state.step === scene.lastStep && endsShort(node)) {
      // The ring goes as far round as the share of its demand that the node lacks.
      const lacking = 2 * Math.PI * (1 - nodes.service[node] / 100);
      pen.beginPath();
      pen.arc(...middleOf(node), 1.3 * size, -Math.PI / 2, lacking - Math.PI / 2);
      pen.strokeStyle = scene.colours.short;
      pen.lineWidth = Math.max(0.6 * size, 1);
      pen.stroke();
    }
  }
}

function drawCross(node, size) {
  const [x, y] = middleOf(node);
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

function drawSelection(radius) {
  if (state.selected === null || !isShown(state.selected)) return;
  pen.beginPath();
  pen.arc(...middleOf(state.selected), radius + 7, 0, 2 * Math.PI);
  pen.strokeStyle = "#222222";
  pen.lineWidth = 2;
  pen.stroke();
}

// A box is the room that a text takes: {left, top, width, height}.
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

function drawHeadings() {
  pen.font = `600 ${FONT}`;
  const boxes = state.view.headings.map((place, layer) => {
    const [x, y] = toPixel(...place);
    const name = scene.layers[layer].name;
    const width = pen.measureText(name).width + 4;
    return write(name, { left: x - width / 2, top: y - 24, width, height: 16 });
  });
  pen.font = FONT;
  return boxes;
}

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

// The most important nodes in view get a name, where one fits. So zooming in shows more.
function drawNames(radius, taken) {
  const wanted = state.showNames ? canvas.clientWidth * canvas.clientHeight / PIXELS_PER_NAME : 0;
  const inView = node => node !== null && isShown(node) && isInView(middleOf(node));
  const candidates = [state.selected, ...scene.byImportance].filter(inView);
  const namedStations = new Set();
  for (const node of candidates.slice(0, MOST_NAMES_TRIED)) {
    if (namedStations.size >= wanted && node !== state.selected) break;
    if (namedStations.has(nodes.station[node])) continue;
    const gap = radius + (node === state.selected ? 9 : 4);
    const box = placesForName(node, gap).find(place => !taken.some(other => overlap(place, other)));
    if (box === undefined) continue;
    const [x, y] = middleOf(node);
    const dot = { left: x - radius, top: y - radius, width: 2 * radius, height: 2 * radius };
    if (node !== state.selected && taken.some(other => overlap(dot, other))) continue;
    taken.push(write(nodes.name[node], box), dot);
    namedStations.add(nodes.station[node]);
  }
}

function placesForName(node, gap) {
  const [x, y] = middleOf(node);
  const width = pen.measureText(nodes.name[node]).width + 4;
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

