// The part of the world that a zoomable map shows, with the grid and the scale that go with it.
//
// World coordinates grow to the east and the north. They are metres in a planar network. In a
// geographic one they are degrees in Mercator's projection, which keeps north up and shapes true
// around every site, even when a wrong one lies on another continent.

const RADIANS = Math.PI / 180;
const METRES_PER_DEGREE = 6_371_000 * RADIANS;
const MAX_LATITUDE = 89.9;
const GRID_PITCH = 80;

const mercator = (lat) => Math.asinh(Math.tan(clamp(lat, -MAX_LATITUDE, MAX_LATITUDE) * RADIANS)) / RADIANS;
const latitude = (y) => Math.atan(Math.sinh(y * RADIANS)) / RADIANS;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const wrapped = (degrees) => degrees - 360 * Math.round(degrees / 360);

// Returns the first of 1, 2, 5, 10 and so on that is not below `least`.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= least * 0.999);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function lengthText(metres, inKm = metres >= 1000) {
  return `${(inKm ? metres / 1000 : metres).toLocaleString("en", { maximumFractionDigits: 3 })} ${inKm ? "km" : "m"}`;
}

function degreesText(degrees, step, [positive, negative]) {
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const size = Math.abs(degrees).toFixed(digits);
  return +size % 180 ? `${size}° ${degrees > 0 ? positive : negative}` : `${+size}°`;
}

function bounds(points) {
  const range = (key) => points.reduce(([low, high], at) => [Math.min(low, at[key]), Math.max(high, at[key])], [Infinity, -Infinity]);
  const [[west, east], [south, north]] = [range("x"), range("y")];
  return { x: (west + east) / 2, y: (south + north) / 2, wide: east - west, tall: north - south };
}

class Viewport {
  // `frame` is "geographic", "planar" or "sketch". Longitudes stay within 180° of the places' mean,
  // so a network across the date line is drawn in one piece.
  constructor(frame, places) {
    const sum = (f) => places.reduce((total, [, lon]) => total + f(lon * RADIANS), 0);
    this.meridian = Math.atan2(sum(Math.sin), sum(Math.cos)) / RADIANS;
    this.isGeographic = frame === "geographic";
    this.hasScale = frame !== "sketch";
    Object.assign(this, { x: 0, y: 0, zoom: 1, minZoom: 0, width: 1, height: 1 });
  }

  toWorld([a, b]) {
    return this.isGeographic ? { x: this.meridian + wrapped(b - this.meridian), y: mercator(a) } : { x: a, y: b };
  }

  toPixels({ x, y }) {
    return [this.width / 2 + (x - this.x) * this.zoom, this.height / 2 - (y - this.y) * this.zoom];
  }

  fromPixels(left, top) {
    return { x: this.x + (left - this.width / 2) / this.zoom, y: this.y - (top - this.height / 2) / this.zoom };
  }

  shows([left, top]) {
    return left >= 0 && left <= this.width && top >= 0 && top <= this.height;
  }

  metresPerUnit(y = this.y) {
    if (!this.hasScale) return 1e4; // A sketch has no metres, and this only sets how far it zooms.
    return this.isGeographic ? METRES_PER_DEGREE * Math.cos(latitude(y) * RADIANS) : 1;
  }

  zoomToFit(points) {
    const { y, wide, tall } = bounds(points);
    const least = 60 / this.metresPerUnit(y);
    const margin = Math.min(56, this.width / 9);
    return Math.min((this.width - 2 * margin) / Math.max(wide, least), (this.height - 96) / Math.max(tall, least));
  }

  fit(points) {
    const { x, y } = bounds(points);
    Object.assign(this, { x, y, zoom: this.zoomToFit(points) });
  }

  pan(right, down) {
    this.x -= right / this.zoom;
    this.y += down / this.zoom;
    if (this.isGeographic) this.y = clamp(this.y, mercator(-90), mercator(90));
  }

  // The point at `left` and `top` stays where it is. The closest view has 20 pixels to a metre.
  zoomBy(factor, left = this.width / 2, top = this.height / 2) {
    const fixed = this.fromPixels(left, top);
    this.zoom = clamp(this.zoom * factor, this.minZoom, 20 * this.metresPerUnit());
    const [x, y] = this.toPixels(fixed);
    this.pan(left - x, top - y);
  }

  // Returns the part of a line that is in view or just beyond, or null. A browser would otherwise
  // work out the dashes of a line that is millions of pixels long.
  clip(a, b) {
    let [from, to] = [0, 1];
    for (const [i, size] of [this.width, this.height].entries()) {
      const [one, other] = [-60, size + 60].map((edge) => (edge - a[i]) / (b[i] - a[i]));
      [from, to] = [Math.max(from, Math.min(one, other)), Math.min(to, Math.max(one, other))];
    }
    return from <= to ? [from, to].map((share) => a.map((start, i) => start + share * (b[i] - start))) : null;
  }

  // Returns the grid's columns and rows, each line as its pixel and its label.
  grid() {
    if (!this.hasScale) return { columns: [], rows: [] };
    const [low, high] = [this.fromPixels(0, this.height), this.fromPixels(this.width, 0)];
    const left = (x) => this.toPixels({ x, y: 0 })[0];
    const top = (y) => this.toPixels({ x: 0, y })[1];
    const least = GRID_PITCH / this.zoom;
    if (!this.isGeographic) {
      const step = roundStep(least);
      const text = (metres) => lengthText(metres + 0, step >= 500);
      return {
        columns: multiples(step, low.x, high.x).map((x) => [left(x), `x ${text(x)}`]),
        rows: multiples(step, low.y, high.y).map((y) => [top(y), `y ${text(y)}`]),
      };
    }
    const stepOf = (degrees) => (degrees > 10 ? ([15, 30, 60].find((each) => each >= degrees) ?? 90) : roundStep(degrees));
    const [south, north] = [latitude(low.y), latitude(high.y)];
    const [across, up] = [stepOf(least), stepOf(((north - south) * 0.7 * GRID_PITCH) / this.height)];
    return {
      columns: multiples(across, low.x, high.x).map((x) => [left(x), degreesText(wrapped(x), across, "EW")]),
      rows: multiples(up, south, north).map((lat) => [top(mercator(lat)), degreesText(lat, up, "NS")]),
    };
  }

  // Returns the bar's length in pixels, and its label. That names the latitude at which it holds,
  // if the scale varies by over 5 % within the view.
  scaleBar() {
    const perPixel = this.metresPerUnit() / this.zoom;
    const metres = roundStep(55 * perPixel);
    const atEdges = [0, this.height].map((top) => this.metresPerUnit(this.fromPixels(0, top).y));
    const varies = atEdges.some((each) => Math.abs(each / this.metresPerUnit() - 1) > 0.05);
    return [metres / perPixel, lengthText(metres) + (varies ? ` at ${degreesText(latitude(this.y), 1, "NS")}` : "")];
  }
}
