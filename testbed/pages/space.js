// Finds room for the names on a zoomable map, so that none covers another.

const CELL = 4;
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [0.9, -0.9], [-0.9, -0.9], [0.9, 0.9], [-0.9, 0.9]];

// Returns the sides of a site, first those to which none of its links leads.
function clearSides(site) {
  const others = site.links.map(({ ends }) => ends.find((end) => end !== site).pixel).filter(Boolean);
  const ways = others.map(([x, y]) => Math.atan2(y - site.pixel[1], x - site.pixel[0]));
  const isCrossed = ([x, y]) => ways.some((way) => Math.cos(way - Math.atan2(y, x)) > (y ? 0.4 : 0.7));
  return [...SIDES].sort((a, b) => isCrossed(a) - isCrossed(b));
}

// Records which parts of the map are taken, in cells of a few pixels.
class Space {
  constructor({ width, height }) {
    Object.assign(this, { width, height, columns: Math.ceil(width / CELL) + 1 });
    this.taken = new Uint8Array(this.columns * (Math.ceil(height / CELL) + 1));
  }

  *cells([x, y], across, down) {
    const cell = (pixel, size) => Math.floor(clamp(pixel, 0, size) / CELL);
    for (let row = cell(y - down, this.height); row <= cell(y + down, this.height); row++) {
      for (let i = cell(x - across, this.width); i <= cell(x + across, this.width); i++) yield row * this.columns + i;
    }
  }

  take(...box) {
    for (const i of this.cells(...box)) this.taken[i] = 1;
  }

  isFree([x, y], across, down) {
    if (x < across || x > this.width - across || y < down || y > this.height - down) return false;
    for (const i of this.cells([x, y], across, down)) if (this.taken[i]) return false;
    return true;
  }

  // Takes the first free box that is `gap` from a point, and returns its centre.
  takeBeside([x, y], gap, across, down, sides = SIDES) {
    const centres = sides.map(([right, below]) => [x + right * (across + gap), y + below * (down + gap)]);
    const centre = centres.find((each) => this.isFree(each, across, down));
    if (centre) this.take(centre, across, down);
    return centre;
  }
}
