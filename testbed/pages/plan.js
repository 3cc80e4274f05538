// Joins a plan's map to the pointer, the keyboard, the buttons and the tables.
// Names come from the user's scenario, so they are inserted only as text, never as HTML.

const $ = (id) => document.getElementById(id);
const svg = $("map");
const map = new PlanMap(svg, JSON.parse($("network").textContent));
const view = map.view;
const MAX_DETAILED = 3;
const SCROLL_PAUSE_MS = 300;
const TAP = 5;
const NARROWEST = 100;

let framed = map.near; // These sites stay fitted when the window changes, until the user moves the map.
let frame = null;
function redraw(fitted = null) {
  framed = fitted;
  $("details").hidden = true;
  frame ??= requestAnimationFrame(() => {
    frame = null;
    map.draw();
  });
}

function show(sites) {
  map.show(sites);
  redraw(sites);
}

function zoom(...how) {
  view.zoomBy(...how);
  redraw();
}

// A site is shown among its neighbours, and a link with both its ends.
function reveal(item) {
  map.chosen = item;
  const around = item.ends ?? [item, ...item.links.flatMap(({ ends }) => ends)];
  show(around.length > 1 ? around : [item, ...map.near]);
  svg.parentElement.scrollIntoView({ block: "nearest" });
}

const itemOfRow = new Map();
for (const [name, items] of [["sites", map.sites], ["links", map.links]]) {
  const table = document.querySelector(`[data-name="${name}"] table`);
  const [headings, ...rows] = table.rows;
  items.forEach((item, i) => {
    Object.assign(item, { headings, row: rows[i] });
    if (item.suspect) item.row.className = "suspect";
    if (!(item.ends ?? [item]).every(({ at }) => at)) return;
    item.row.firstElementChild.className = "placed";
    itemOfRow.set(item.row, item);
  });
  table.onclick = ({ target }) => target.matches(".placed") && reveal(itemOfRow.get(target.parentElement));
}

const pixelOf = ({ clientX, clientY }) => {
  const { left, top } = svg.getBoundingClientRect();
  return [clientX - left, clientY - top];
};

// The details of a site or a link are the cells of its row.
function showDetails(event) {
  const [box, pixel] = [$("details"), pixelOf(event)];
  const items = view.shows(pixel) ? map.pick(pixel) : [];
  const add = (parent, tag, textContent = "") => parent.appendChild(Object.assign(document.createElement(tag), { textContent }));
  map.choose(items[0]);
  box.replaceChildren();
  box.hidden = !items.length;
  for (const { name, headings, row, suspect } of items.slice(0, MAX_DETAILED)) {
    add(add(box, "div"), "b", name + (suspect ? ` (see ${suspect.number} above)` : ""));
    [...row.cells].forEach(({ textContent }, i) => {
      if (!i || /^[-/\s]*$/.test(textContent)) return;
      const line = add(box, "div");
      add(line, "span", `${headings.cells[i].textContent.trim()}: `);
      line.append(textContent);
    });
  }
  if (items.length > MAX_DETAILED) add(box, "div", `and ${items.length - MAX_DETAILED} more here`);
  const fitsBelow = event.clientY + 16 + box.offsetHeight < innerHeight;
  box.style.left = `${clamp(event.pageX + 14, 0, document.documentElement.clientWidth - box.offsetWidth - 4)}px`;
  box.style.top = `${event.pageY + (fitsBelow ? 16 : -10 - box.offsetHeight)}px`;
}

const pressed = new Map();
let travelled = 0;
svg.onpointerdown = (event) => {
  if (event.button) return;
  svg.setPointerCapture(event.pointerId);
  travelled = pressed.size ? Infinity : 0;
  pressed.set(event.pointerId, pixelOf(event));
};
svg.onpointermove = (event) => {
  const [before, now] = [pressed.get(event.pointerId), pixelOf(event)];
  if (!before) return showDetails(event);
  const other = [...pressed].find(([id]) => id !== event.pointerId)?.[1];
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  pressed.set(event.pointerId, now);
  travelled += apart(now, before);
  view.pan((now[0] - before[0]) / pressed.size, (now[1] - before[1]) / pressed.size);
  if (other) view.zoomBy((apart(now, other) || 1) / (apart(before, other) || 1), (now[0] + other[0]) / 2, (now[1] + other[1]) / 2);
  if (travelled > TAP) redraw();
};
svg.onpointerup = svg.onpointercancel = (event) => {
  pressed.delete(event.pointerId);
  if (travelled <= TAP) showDetails(event);
};
svg.onpointerleave = ({ pointerType }) => pointerType === "mouse" && ($("details").hidden = true);
svg.ondblclick = (event) => zoom(2, ...pixelOf(event));

// The wheel scrolls the page instead if that is already moving, or the map is zoomed right out.
let scrolled = -Infinity;
addEventListener("scroll", ({ timeStamp }) => (scrolled = timeStamp));
svg.addEventListener("wheel", (event) => {
  const busy = event.timeStamp - scrolled < SCROLL_PAUSE_MS || (event.deltaY > 0 && view.zoom <= view.minZoom);
  if (busy && !event.ctrlKey) return;
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode ? 30 : event.ctrlKey ? 4 : 1);
  zoom(2 ** clamp(-pixels / 240, -1, 1), ...pixelOf(event));
}, { passive: false });

svg.onkeydown = (event) => {
  const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
  const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
  if (event.ctrlKey || event.metaKey || !(step || factor)) return;
  event.preventDefault();
  view.pan(...(step ?? [0, 0]));
  zoom(factor ?? 1);
};

$("in").onclick = () => zoom(2);
$("out").onclick = () => zoom(0.5);
$("all").onclick = () => show(map.placed);
$("near").onclick = () => show(map.near);
$("near").hidden = map.near.length === map.placed.length;
for (const button of document.querySelectorAll("[data-suspect]")) {
  const { sites, links } = map.suspects[button.dataset.suspect];
  button.onclick = () => reveal(sites[0] ?? links[0]);
}
$("find").oninput = () => {
  const wanted = $("find").value.trim().toLowerCase();
  const first = (matches) => [...itemOfRow.values()].find(({ name }) => matches(name.toLowerCase()));
  const item = wanted && (first((name) => name === wanted) ?? first((name) => name.includes(wanted)));
  $("find").classList.toggle("missing", item === undefined);
  if (item) reveal(item);
};

function resize() {
  const width = svg.parentElement.clientWidth;
  if (width === view.width || width < NARROWEST) return;
  map.resize(width, Math.max(300, Math.min(innerHeight - 190, 1.25 * width, 720)));
  if (framed) map.show(framed);
  map.draw();
}
resize();
addEventListener("resize", resize);
