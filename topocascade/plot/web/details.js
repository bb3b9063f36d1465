// Tells in words what became of a part. The *tip* does so beside the mouse, while it points at the
// part. The *details* do so for a part that was chosen: they stay open on a card at the top of the
// picture, and a screen reader announces them.

// How many pixels a pointer may be from the rim of a dot, and still point at it.
const MOUSE_REACH = 5;
const FINGER_REACH = 16;
const MOST_PARTS_IN_A_TIP = 6;

const byId = id => document.getElementById(id);
const numeral = number => number.toLocaleString("en");
const amount = number => number.toLocaleString("en", { maximumSignificantDigits: 6 });
const layerName = part => scene.layers[parts.layer[part]].name;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);  // strings become text, never markup
  return made;
}

// Which parts lie at a pixel

const distance = ([x1, y1], [x2, y2]) => Math.hypot(x2 - x1, y2 - y1);

// Returns the distance from a pixel to the nearest point of a straight segment.
function distanceToSegment([x1, y1], [x2, y2], [x, y]) {
  const squaredLength = (x2 - x1) ** 2 + (y2 - y1) ** 2 || 1;
  const along = ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / squaredLength;
  const share = Math.min(Math.max(along, 0), 1);
  return distance([x, y], [x1 + share * (x2 - x1), y1 + share * (y2 - y1)]);
}

function distanceTo(part, pixel) {
  const distances = pathOf(part).flatMap(
    points => points.map((point, i) => distanceToSegment(point, points[i + 1] ?? point, pixel)));
  return Math.min(...distances);
}

// Returns the part nearest to a pixel and all others at its spot, or nothing if none is in reach.
function partsAt(pixel, reach) {
  const shown = bottomToTop.filter(isShown);
  const radius = dotRadius();
  let nearest = null;
  let least = radius + reach;
  for (const part of shown) {
    // An edge counts as further away, so that the nodes at its ends can be pointed at.
    const away = distanceTo(part, pixel) + (isEdge(part) ? radius : 0);
    if (away <= least) {
      nearest = part;
      least = away;
    }
  }
  if (nearest === null) return [];
  const spot = middleOf(nearest);
  const atTheSpot = shown.filter(part => distance(middleOf(part), spot) < 1).reverse();
  return withTheirStations([nearest, ...atTheSpot]);
}

// Returns these parts, each followed by the nodes of its station in the other layers that are shown.
function withTheirStations(someParts) {
  const members = new Map(someParts.map(part => [parts.station[part], []]));
  for (const part of new Set([...someParts, ...bottomToTop.filter(isShown)])) {
    members.get(parts.station[part])?.push(part);
  }
  return [...members.values()].flat();
}

// What became of them

function fateOf(part) {
  const step = parts.failedAt[part];
  if (isEdge(part)) return `cut in step ${numeral(step)}.`;
  if (step !== null) return `${attacked.has(part) ? "attacked" : "fails"} in step ${numeral(step)}.`;
  return endsShort(part) ? `survives, ${parts.service[part]}% served.` : "survives.";
}

// Returns a sentence on a node's load and capacity, or "" if it has neither.
function loadOf(part) {
  const [load, capacity, step] = [parts.load[part], parts.capacity[part], parts.failedAt[part]];
  if (!load && !capacity) return "";
  const when = step === null
    ? `at the end (step ${numeral(scene.lastStep)})`
    : `when it failed (step ${numeral(step)})`;
  const limit = capacity === null ? "unlimited" : amount(capacity);
  return `Load ${when}: ${amount(load ?? Infinity)}. Capacity: ${limit}.`;
}

// Returns a paragraph for each part, with its name above it unless the part before has its station.
function describe(someParts) {
  return someParts.flatMap((part, i) => {
    const facts = element("p", {}, `${layerName(part)}: ${fateOf(part)} ${loadOf(part)}`.trim());
    const isNamed = i > 0 && parts.station[someParts[i - 1]] === parts.station[part];
    return isNamed ? [facts] : [element("p", { className: "name" }, parts.name[part]), facts];
  });
}

// The tip and the details

function hideTip() {
  byId("tip").hidden = true;
}

function showTip([x, y]) {
  const found = partsAt([x, y], MOUSE_REACH);
  if (found.length === 0) return hideTip();
  const tip = byId("tip");
  tip.replaceChildren(...describe(found.slice(0, MOST_PARTS_IN_A_TIP)));
  const more = found.length - MOST_PARTS_IN_A_TIP;
  if (more > 0) tip.append(element("p", {}, `Click to see ${numeral(more)} more.`));
  tip.hidden = false;
  // The tip stands below the pointer and to its right, as far as the picture has room.
  const gap = 14;
  const fitsBelow = y + gap + tip.offsetHeight < canvas.clientHeight;
  tip.style.left = `${Math.max(Math.min(x + gap, canvas.clientWidth - tip.offsetWidth), 0)}px`;
  tip.style.top = `${Math.max(fitsBelow ? y + gap : y - gap - tip.offsetHeight, 0)}px`;
}

// Opens the details of these parts. With none, it closes them.
function showDetails(someParts) {
  state.chosen = someParts;
  // The card is emptied and never hidden, since a screen reader announces changes only in a
  // region that was there before.
  byId("details").replaceChildren(...describe(someParts));
  byId("card").classList.toggle("open", someParts.length > 0);
  hideTip();
  redraw();
}

const closeDetails = () => showDetails([]);
