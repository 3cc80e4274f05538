// The rain cell that people drag. It waits in the emptiest corner until they do.

const { width, height } = map.svg.viewBox.baseVal;
const nodes = [...map.svg.querySelectorAll(".node")].map(({ cx, cy }) => [cx.baseVal.value, cy.baseVal.value]);
const room = ([x, y]) => Math.min(...nodes.map((node) => Math.hypot(node[0] - x, node[1] - y)));
const [CORNER] = [[60, 40], [width - 60, 40], [60, height - 90], [width - 60, height - 90]].sort((a, b) => room(b) - room(a));
const hand = shape(map.svg, "g", { id: "hand", display: $("rain").hidden ? "none" : "inline" });
const shower = shape(hand, "circle", { class: "rain", "pointer-events": "none" });
shape(hand, "circle", { class: "grip", r: 24 });
const hint = shape(hand, "text", { y: 42 });
let place = null;
let dragging = false;
let sending = false;
let unsent = false;

function drawHand() {
  const [peak, size_m] = [$("peak").valueAsNumber, $("size").valueAsNumber];
  hand.setAttribute("transform", `translate(${place ?? CORNER})`);
  shower.setAttribute("r", place ? 3 * size_m * map.scale : 30);
  shower.setAttribute("opacity", 0.25 + peak / 300);
  hint.textContent = place ? "" : "drag the rain";
  $("peak").nextElementSibling.textContent = `${peak} mm/h`;
  $("size").nextElementSibling.textContent = `${+((2.355 * size_m) / 1000).toPrecision(2)} km`;
}

// One request at a time, and always the latest.
async function sendRain() {
  drawHand();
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

hand.onpointerdown = (event) => {
  hand.setPointerCapture(event.pointerId);
  dragging = true;
};
hand.onlostpointercapture = () => (dragging = false);
hand.onpointermove = (event) => {
  if (!dragging) return;
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.svg.getScreenCTM().inverse());
  place = [x, y];
  sendRain();
};
$("peak").oninput = $("size").oninput = () => (place ? sendRain() : drawHand());
$("dry").onclick = () => {
  place = null;
  sendRain();
};

// Someone else may have moved it.
let lastRain = "null";
painters.push(({ rain }) => {
  if (dragging || sending || lastRain === JSON.stringify(rain)) return;
  lastRain = JSON.stringify(rain);
  place = rain && map.toPixels(rain.x_m, rain.y_m);
  if (rain) [$("peak").value, $("size").value] = [rain.peak_mm_h, rain.size_m];
  drawHand();
});
drawHand();
