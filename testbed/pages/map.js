// Paints one moment onto the map that the page came with. maps.py gives its geometry.

// The least share of its clear-sky capacity that a link of each style has.
const GRADES = [[1, "full"], [0.5, "most"], [0.2, "some"], [1e-9, "least"], [0, "none"]];
const HEAVY_RAIN_MM_H = 60;

function shape(parent, tag, attributes) {
  const element = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

class NetworkMap {
  constructor(data) {
    Object.assign(this, data);
    this.svg = document.getElementById("map");
    this.curves = [...this.svg.querySelectorAll("[data-link]")];
    this.painted = [];
  }

  toPixels(x_m, y_m) {
    return [this.origin[0] + x_m * this.scale, this.origin[1] - y_m * this.scale];
  }

  toMetres(x, y) {
    return [(x - this.origin[0]) / this.scale, (this.origin[1] - y) / this.scale];
  }

  // `clearMbit` is the clear-sky capacity of the direction shown, where the two directions differ.
  showLink(i, mbit, load, clearMbit) {
    const link = this.links[i];
    const grade = GRADES.find(([least]) => mbit >= least * (clearMbit ?? link.mbit) * 0.9999)[1];
    const mode = link.modes.find(([, each]) => Math.abs(each - mbit) < 1e-6)?.[0];
    const words = mbit ? `${mode ? mode + ", " : ""}${mbit} Mbit/s, ${Math.round(100 * load)} % full` : "passes nothing";
    if (this.painted[i] === words) return;
    this.painted[i] = words;
    this.curves[i].setAttribute("class", `link ${grade}`);
    this.curves[i].style.setProperty("--load", mbit ? Math.sqrt(Math.min(load, 1)).toFixed(1) : 0.4);
    this.curves[i].firstChild.textContent = `${link.name}: ${words}`;
  }

  // Each cloud has the fields of a row of weather.csv.
  showWeather(t) {
    const layer = this.svg.querySelector(".weather");
    layer.replaceChildren();
    for (const [kind, peak, x_m, y_m, size_m, east, north, from, to, swelling] of this.clouds) {
      if (t === null || t < from || t > to) continue;
      const swell = swelling ? Math.sin((Math.PI * (t - from)) / (to - from)) ** 2 : 1;
      const strength = kind === "fog" ? 0.5 * swell : 0.8 * Math.sqrt(Math.min((peak * swell) / HEAVY_RAIN_MM_H, 1));
      const look = { class: kind === "climate" ? "rain" : kind, opacity: strength.toFixed(2) };
      if (!size_m) {
        shape(layer, "rect", { ...look, opacity: strength / 3, width: "100%", height: "100%" });
      } else if (this.scale) {
        const [cx, cy] = this.toPixels(x_m + east * (t - from), y_m + north * (t - from));
        const r = size_m * this.scale;
        if (kind === "radar") shape(layer, "rect", { ...look, x: cx - r, y: cy - r, width: 2 * r, height: 2 * r });
        else shape(layer, "circle", { ...look, cx, cy, r: kind === "fog" ? r : 3 * r });
      }
    }
  }
}
