// Draws a plan's map for the part of the world that its viewport shows. plan.py gives its data.
//
// Everything is drawn afresh in screen pixels, so lines and names keep their size at any zoom and
// on any screen. All links or sites of one style make one path, which keeps 10,000 of them quick.
// Names are placed by importance, each in the first free place beside its site, or not at all.
// Those of gateways and suspects may stand further off.

const MAX_NAMES = 160;
const CROWD = 1000;
const CROWD_TILE = [150, 90];
const MAX_NAMED_LINKS = 40;
const MAX_BADGES = 30;
const LONGEST_NAME = 24;
const PARALLEL_PITCH = 5;
const REACH = 12;
// Later markers are drawn over earlier ones.
const MARKERS = {
  meshed: (r) => `m${-r},0 a${r},${r} 0 1 0 ${2 * r},0 a${r},${r} 0 1 0 ${-2 * r},0`,
  single: (r) => `m0,${-1.3 * r} l${1.15 * r},${2 * r} h${-2.3 * r} z`,
  gateway: (r) => `m${-r},${-r} h${2 * r} v${2 * r} h${-2 * r} z`,
  alone: (r) => `m${-r},${-r} l${2 * r},${2 * r} m0,${-2 * r} l${-2 * r},${2 * r}`,
};

const pen = new OffscreenCanvas(1, 1).getContext("2d");
const xy = ([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`;
const polyline = (points) => `M${points.map(xy).join(" ")}`;
const middleOf = (line) => [0, 1].map((i) => (line[line.length / 2 - 1][i] + line[line.length / 2][i]) / 2);
const shortened = (name) => ([...name].length > LONGEST_NAME ? `${[...name].slice(0, LONGEST_NAME - 1).join("")}…` : name);

function textWidth(text, weight = 600) {
  pen.font = `${weight} 12px system-ui, sans-serif`;
  return pen.measureText(text).width;
}

function distanceToLine([x, y], line) {
  const toStretch = ([ax, ay], [bx, by]) => {
    const along = clamp(((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1), 0, 1);
    return Math.hypot(ax + along * (bx - ax) - x, ay + along * (by - ay) - y);
  };
  return Math.min(...line.slice(1).map((end, i) => toStretch(line[i], end)));
}

class PlanMap {
  constructor(svg, { frame, sites, links, suspects, linkStyles, siteStyles }) {
    Object.assign(this, { svg, linkStyles, siteStyles, chosen: null });
    this.view = new Viewport(frame, sites.map(([, place]) => place).filter(Boolean));
    this.sites = sites.map(([name, place, style]) => ({ name, style, at: place && this.view.toWorld(place), links: [] }));
    this.links = links.map(([name, a, b, style]) => ({ name, style, ends: [Math.min(a, b), Math.max(a, b)].map((i) => this.sites[i]) }));
    const parallel = new Map();
    links.forEach(([, a, b], i) => {
      const [link, key] = [this.links[i], `${Math.min(a, b)} ${Math.max(a, b)}`];
      if (!parallel.has(key)) parallel.set(key, []);
      link.parallel = parallel.get(key);
      link.rank = link.parallel.push(link) - 1;
      for (const end of link.ends) end.links.push(link);
    });
    this.suspects = suspects.map(({ far, sites, links }, i) => {
      const suspect = { far, number: i + 1, sites: sites.map((j) => this.sites[j]), links: links.map((j) => this.links[j]) };
      for (const each of [...suspect.sites, ...suspect.links]) each.suspect ??= suspect;
      return suspect;
    });
    const importance = (site) => 1e6 * !!site.suspect + 1e3 * (site.style === "gateway") + site.links.length;
    this.placed = this.sites.filter(({ at }) => at).sort((a, b) => importance(b) - importance(a));
    this.near = this.placed.filter(({ suspect }) => !suspect?.far);
  }

  // The map is as tall as its sites need, within what the window can show.
  resize(width, tallest) {
    const { wide, tall } = bounds(this.near.map(({ at }) => at));
    const height = Math.round(clamp((width * tall) / (wide || tall || 1) + 40, Math.min(380, tallest), tallest));
    Object.assign(this.view, { width, height });
    this.view.minZoom = this.view.zoomToFit(this.placed.map(({ at }) => at)) / 4;
  }

  show(sites) {
    const points = sites.map(({ at }) => at).filter(Boolean);
    if (points.length) this.view.fit(points);
  }

  // Returns the sites at a pixel, or else the nearest link, as a list.
  pick(pixel) {
    const nearest = (items, distance) => {
      const close = items.map((each) => [distance(each), each]).filter(([far]) => far < REACH);
      return close.sort(([a], [b]) => a - b).filter(([far]) => far < close[0][0] + 0.5).map(([, each]) => each);
    };
    const sites = nearest(this.shownSites, ({ pixel: [x, y] }) => Math.hypot(x - pixel[0], y - pixel[1]));
    return sites.length ? sites : nearest(this.shownLinks, ({ line }) => distanceToLine(pixel, line)).slice(0, 1);
  }

  add(tag, style, attributes) {
    return shape(this.svg, tag, { class: style, ...attributes });
  }

  write(style, [x, y], text, attributes = {}) {
    this.add("text", style, { x: x.toFixed(1), y: y.toFixed(1), ...attributes }).textContent = text;
  }

  draw() {
    const { view } = this;
    for (const site of this.placed) site.pixel = view.toPixels(site.at);
    for (const link of this.links) link.line = this.lineOf(link);
    this.shownSites = this.placed.filter(({ pixel }) => view.shows(pixel));
    this.shownLinks = this.links.filter(({ line }) => line);
    const room = Math.sqrt((view.width * view.height) / (this.shownSites.length || 1));
    this.radius = Math.round(2 * clamp(room / 16, 1, 6)) / 2;
    this.space = new Space(view);
    this.svg.style.setProperty("--pen", `${clamp(this.radius / 5, 0.35, 1)}px`);
    this.svg.replaceChildren();
    this.add("rect", "ground", { width: view.width, height: view.height });
    const { columns, rows } = view.grid();
    this.add("path", "grid", { d: [...columns.map(([x]) => `M${x},0 V${view.height}`), ...rows.map(([y]) => `M0,${y} H${view.width}`)].join("") });
    this.highlight = this.add("path", "halo chosen");
    this.choose(this.chosen);
    this.drawNetwork();
    if (view.hasScale) this.drawBearings(rows);
    this.drawSuspects();
    this.drawNames();
    this.drawFoot(columns);
  }

  choose(item) {
    this.chosen = item;
    const around = item?.pixel && this.view.shows(item.pixel) ? `M${xy(item.pixel)}${MARKERS.meshed(this.radius + 4)}` : "";
    this.highlight.setAttribute("d", item?.line ? polyline(item.line) : around);
  }

  // Parallel links fan out from their sites, and then run side by side.
  lineOf({ ends: [from, to], parallel, rank }) {
    const line = from.at && to.at && this.view.clip(from.pixel, to.pixel);
    if (!line || parallel.length === 1) return line;
    const [[ax, ay], [bx, by]] = line;
    const length = Math.hypot(bx - ax, by - ay) || 1;
    const [east, south] = [(bx - ax) / length, (by - ay) / length];
    const aside = Math.min(PARALLEL_PITCH, 60 / parallel.length) * (rank - (parallel.length - 1) / 2);
    const fan = Math.min(12, length / 3);
    const corner = (along) => [ax + east * along - south * aside, ay + south * along + east * aside];
    return [line[0], corner(fan), corner(length - fan), line[1]];
  }

  drawNetwork() {
    const lines = (wanted) => this.shownLinks.filter(wanted).map(({ line }) => polyline(line)).join("");
    this.add("path", "halo", { d: lines(({ suspect }) => suspect) });
    this.linkStyles.forEach((look, i) => this.drawLine(look, lines(({ style }) => style === i)));
    for (const style of Object.keys(MARKERS)) {
      const marker = MARKERS[style](Math.max(this.radius, style === "gateway" || style === "alone" ? 3 : 0));
      const own = this.shownSites.filter((site) => site.style === style);
      this.add("path", `node ${style}`, { d: own.map(({ pixel }) => `M${xy(pixel)}${marker}`).join("") });
    }
    if (this.shownSites.length > CROWD) return; // Its markers leave no room, so names may cover them.
    for (const { pixel } of this.shownSites) this.space.take(pixel, this.radius - 1, this.radius - 1);
  }

  drawLine({ style, colour }, d) {
    const path = this.add("path", style, { d });
    if (colour) path.style.stroke = colour;
    return path;
  }

  // Draws the north arrow, the scale bar and the labels of the grid's rows.
  drawBearings(rows) {
    const { width, height } = this.view;
    for (const [y, text] of rows.filter(([y]) => y > 16)) {
      this.write("name quiet row", [5, y - 4], text, { style: "text-anchor: start" });
      this.space.take([5, y - 8], textWidth(text, 400), 6);
    }
    this.add("path", "node gateway", { d: `M${width - 20},24 l6,20 l-6,-5 l-6,5 z` });
    this.write("name", [width - 20, 19], "N");
    this.space.take([width - 20, 26], 10, 22);
    const [length, text] = this.view.scaleBar();
    this.add("path", "scale", { d: `M${width - 12},${height - 16} v6 h${-length} v-6` });
    this.write("name distance", [width - 16, height - 19], text, { style: "text-anchor: end" });
    this.space.take([width - 12, height - 18], Math.max(length, textWidth(text) + 4), 14);
  }

  drawSuspects() {
    const ringed = this.shownSites.filter(({ suspect }) => suspect);
    const gap = this.radius + 6;
    this.add("path", "ring", { d: ringed.map(({ pixel }) => `M${xy(pixel)}${MARKERS.meshed(gap)}`).join("") });
    let badges = 0;
    for (const { far, number, sites, links } of this.suspects) {
      const site = sites.find(({ pixel }) => pixel && this.view.shows(pixel));
      const line = !sites.length && links[0].line;
      const at = site?.pixel ?? (line && middleOf(line));
      if (at && this.view.shows(at)) {
        const centre = this.space.takeBeside(at, gap, 9, 8, SIDES.slice(2)) ?? [at[0] + gap + 9, at[1]];
        this.drawBadge(centre, number);
      } else if (!far || !this.drawPointer(sites[0], number)) continue;
      if (++badges === MAX_BADGES) break;
    }
  }

  drawBadge([x, y], number) {
    const half = Math.max(8, 3 + 3.5 * String(number).length);
    this.add("rect", "lost", { x: x - half, y: y - 8, width: 2 * half, height: 16, rx: 8 });
    this.write("badge", [x, y + 4], number);
  }

  // An arrow at the map's edge points to a far site that is out of view, if there is room for it.
  drawPointer({ pixel, name }, number) {
    const [across, down] = [this.view.width / 2, this.view.height / 2];
    const [right, below] = [pixel[0] - across, pixel[1] - down];
    const inset = (by) => {
      const share = Math.min((across - by) / Math.abs(right), (down - by) / Math.abs(below));
      return [across + right * share, down + below * share];
    };
    const [tip, text] = [inset(4), `${shortened(name)}, far off`];
    const half = textWidth(text) / 2 + 12;
    const centre = this.space.takeBeside(inset(22), 14, half, 9);
    if (!centre) return false;
    const turn = Math.atan2(below, right) / RADIANS;
    this.add("path", "lost pointer", { d: "M0,0 l-22,-10 l5,10 l-5,10 z", transform: `translate(${tip}) rotate(${turn})` });
    this.drawBadge([centre[0] - half + 8, centre[1]], number);
    this.write("name wrong", [centre[0] + 10, centre[1] + 4], text);
    return true;
  }

  drawNames() {
    const place = (item, style, at, gap, sides) => {
      const text = shortened(item.name);
      const half = (item.halfWidth ??= textWidth(text) / 2 + 2);
      const centre = this.space.takeBeside(at, gap, half, 6, sides);
      if (centre) this.write(`name ${style}${item.suspect ? " wrong" : ""}`, [centre[0], centre[1] + 4], text);
      return centre;
    };
    let left = Math.min(MAX_NAMES, (this.view.width * this.view.height) / 4000);
    const tiles = new Set();
    for (const site of this.shownSites) {
      // A crowd has one name to a tile, which spreads them evenly.
      const tile = `${site.pixel.map((each, i) => Math.floor(each / CROWD_TILE[i]))}`;
      if (this.shownSites.length > CROWD && tiles.has(tile)) continue;
      tiles.add(tile);
      const gaps = site.suspect ? [9, 16, 24] : site.style === "gateway" ? [4, 9, 14] : [4];
      const sides = clearSides(site);
      if (gaps.some((gap) => place(site, "site", site.pixel, this.radius + gap, sides)) && --left <= 0) break;
    }
    const few = this.shownLinks.length <= MAX_NAMED_LINKS;
    for (const link of few ? this.shownLinks : this.shownLinks.filter(({ suspect }) => suspect).slice(0, MAX_BADGES)) {
      const [[ax, ay], [bx, by]] = [link.line[0], link.line.at(-1)];
      const length = Math.hypot(bx - ax, by - ay);
      const outwards = 2 * link.rank >= link.parallel.length ? 1 : -1;
      const side = [(outwards * (ay - by)) / length, (outwards * (bx - ax)) / length];
      const sides = link.parallel.length > 1 ? [side] : [side, side.map((each) => -each)];
      if (length > textWidth(shortened(link.name)) + 40) place(link, "quiet", middleOf(link.line), 4, sides);
    }
  }

  // The foot has the labels of the grid's columns and the legend, which an exported picture keeps.
  drawFoot(columns) {
    const { width, height } = this.view;
    const paper = this.add("rect", "paper", { y: height, width });
    this.add("rect", "frame", { x: 0.5, y: 0.5, width: width - 1, height: height - 1 });
    for (const [x, text] of columns) {
      const half = textWidth(text, 400) / 2;
      if (x > half && x < width - half) this.write("axis column", [x, height + 14], text, { "text-anchor": "middle" });
    }
    let [x, y] = [0, height + (columns.length ? 36 : 20)];
    const entry = (text, drawKey) => {
      const wide = 36 + textWidth(text, 400);
      if (x && x + wide > width + 12) [x, y] = [0, y + 19];
      drawKey(`M${x + 2},${y - 4}`).style.setProperty("--pen", "1px");
      this.write("quiet key", [x + 23, y], text);
      x += wide;
    };
    for (const look of this.linkStyles) entry(look.text, (start) => this.drawLine(look, `${start} h16`));
    [x, y] = [0, y + 19];
    for (const { style, text } of this.siteStyles) entry(text, (start) => this.add("path", `node ${style}`, { d: `${start} m8,0${MARKERS[style](4.5)}` }));
    if (this.suspects.length) entry("looks wrong", (start) => this.add("path", "halo", { d: `${start} m4,0 h8` }));
    paper.setAttribute("height", y + 8 - height);
    this.svg.setAttribute("viewBox", `0 0 ${width} ${y + 8}`);
  }
}
