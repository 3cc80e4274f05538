// The rain cell that the user drags. Until then, it sits in the corner farthest from any node.

const { width, height } = map.svg.viewBox.baseVal;
const nodes = [...map.svg.querySelectorAll(".node")].map(({ cx, cy }) => [cx.baseVal.value, cy.baseVal.value]);
const clearance = ([x, y]) => Math.min(...nodes.map((node) => Math.hypot(node[0] - x, node[1] - y)));
const [CORNER] = [[60, 40], [width - 60, 40], [60, height - 90], [width - 60, height - 90]].sort((a, b) => clearance(b) - clearance(a));
const cellMarker = shape(map.svg, "g", { id: "hand", display: $("rain").hidden ? "none" : "inline" });
const rainDisc = shape(cellMarker, "circle", { class: "rain", "pointer-events": "none" });
shape(cellMarker, "circle", { class: "grip", r: 24 });
const hint = shape(cellMarker, "text", { y: 42 });
let place = null;
let dragging = false;
let sending = false;
let unsent = false;

function drawCell() {
  const [peak, size_m] = [$("peak").valueAsNumber, $("size").valueAsNumber];
  cellMarker.setAttribute("transform", `translate(${place ?? CORNER})`);
  rainDisc.setAttribute("r", place ? 3 * size_m * map.scale : 30);
  rainDisc.setAttribute("opacity", 0.25 + peak / 300);
  hint.textContent = place ? "" : "drag the rain";
  $("peak").nextElementSibling.textContent = `${peak} mm/h`;
  $("size").nextElementSibling.textContent = `${+((2.355 * size_m) / 1000).toPrecision(2)} km`;
}

// Sends the cell to the lab. Only one request is in flight, and the next has the latest position.
async function sendRain() {
  drawCell();
  unsent = true;
  if (sending) return;
  sending = true;
  while (unsent) {
    unsent = false;
    const [x_m, y_m] = map.toMetres(...(place ?? CORNER));
    const cell = { x_m, y_m, peak_mm_h: $("peak").valueAsNumber, size_m: $("size").valueAsNumber };
    await act(place ? { do: "rain", ...cell } : { do: "dry" });
    await pause(unsent ? 0.05 : 0.3);
  }
  sending = false;
}

cellMarker.onpointerdown = (event) => {
  cellMarker.setPointerCapture(event.pointerId);
  dragging = true;
};
cellMarker.onlostpointercapture = () => (dragging = false);
cellMarker.onpointermove = (event) => {
  if (!dragging) return;
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.svg.getScreenCTM().inverse());
  place = [x, y];
  sendRain();
};
$("peak").oninput = $("size").oninput = () => (place ? sendRain() : drawCell());
$("dry").onclick = () => {
  place = null;
  sendRain();
};

// Follows the server's cell, which another open page may have moved.
let lastRain = "null";
painters.push(({ rain }) => {
  if (dragging || sending || lastRain === JSON.stringify(rain)) return;
  lastRain = JSON.stringify(rain);
  place = rain && map.toPixels(rain.x_m, rain.y_m);
  if (rain) [$("peak").value, $("size").value] = [rain.peak_mm_h, rain.size_m];
  drawCell();
});
drawCell();
