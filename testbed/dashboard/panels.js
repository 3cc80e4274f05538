// Draws the map's links and paths, the table of services, the chart and the log.
// Names come from the user's scenario, so they are inserted only as text, never as HTML.

const HISTORY_S = 60;
const CHART_EVERY_S = 0.9;
const MAX_CHARTED = 6;
const LOG_LINES = 200;
let chosen = 0;

function element(parent, tag, textContent = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent, className }));
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// Refills `target` only if `value` has changed, since most states are the same as the last.
function whenChanged(target, value, fill) {
  if (target.dataset.shown === JSON.stringify(value)) return;
  target.dataset.shown = JSON.stringify(value);
  target.replaceChildren();
  fill();
}

const roleStyle = (role) => `role${setup.roles.indexOf(role) % 8}`;

$("play").onclick = () => act({ do: "play" });
painters.push(({ t, date, links }) => {
  links.forEach(([mbit, load, clearMbit], i) => map.showLink(i, mbit, load, clearMbit));
  map.showWeather(t);
  setText($("clock"), t === null ? "" : `${t.toFixed(0)} of ${setup.duration_s} s`);
  setText(map.svg.querySelector(".date"), date ?? "");
  $("play").disabled = t !== null;
});

function offerLinkActions() {
  const { name, mbit, modes } = map.links[$("link").selectedIndex];
  const lower = modes.length ? modes.filter(([, each]) => each < mbit).map(([, each]) => each).reverse() : [mbit / 2, mbit / 5];
  $("link-actions").replaceChildren();
  for (const [text, change] of [
    ["Restore", { mbit, state: "up" }],
    ...[...lower.slice(-4), 0].map((each) => [`${each} Mbit/s`, { mbit: each }]),
    ["Cut", { state: "cut" }],
    ["Lose carrier", { state: "down" }],
  ]) {
    element($("link-actions"), "button", text).onclick = () => act({ do: "link", link: name, ...change });
  }
}

$("link").selectedIndex = Math.max(map.links.findIndex(({ modes }) => modes.length), 0);
$("link").onchange = offerLinkActions;
map.curves.forEach((curve, i) => {
  curve.onclick = () => {
    $("link").selectedIndex = i;
    offerLinkActions();
  };
});
offerLinkActions();

const rows = setup.services.map(({ name, ends }, i) => {
  const row = element($("services").querySelector("tbody"), "tr");
  element(row, "td", name).title = `${name}: ${ends}`;
  for (const className of ["", "n", "n", "oam", "oam"]) element(row, "td", "", className);
  row.onclick = () => (chosen = i);
  return row;
});

painters.push(({ services }) => {
  $("services").classList.toggle("with-oam", services.some(({ psc }) => psc));
  services.forEach((service, i) => {
    const [, on, mbit, loss, psc, bfd] = rows[i].cells;
    const roles = [...new Set(service.paths.map(([role]) => role))];
    rows[i].classList.toggle("chosen", i === chosen);
    whenChanged(on, roles, () => {
      for (const role of roles) element(on, "i", "", roleStyle(role));
      on.append(roles.length > 2 ? `${roles.length} paths` : roles.join(", ") || "nothing");
    });
    setText(mbit, service.mbit.toFixed(1));
    setText(loss, `${Math.round(100 * service.loss)} %`);
    loss.classList.toggle("losing", service.loss >= 0.005);
    setText(psc, service.psc ?? "");
    whenChanged(bfd, service.bfd, () => {
      for (const [role, state] of Object.entries(service.bfd)) element(bfd, "span", `${state} `, state).title = role;
    });
  });
});

for (const button of $("commands").children) {
  button.onclick = () => act({ do: "protect", service: setup.services[chosen].name, command: button.textContent });
}
$("iperf").onclick = () => act({ do: "iperf", service: setup.services[chosen].name, mbit: $("iperf-mbit").valueAsNumber });

painters.push(({ services }) => {
  const service = services[chosen];
  $("chosen").parentElement.hidden = !service;
  if (!service) return;
  setText($("chosen"), setup.services[chosen].name);
  $("commands").hidden = !service.psc;
  $("iperf").disabled = service.iperf;
  const layer = map.svg.querySelector(".paths");
  whenChanged(layer, service.paths, () => {
    for (const [role, links] of service.paths) {
      shape(layer, "path", { class: roleStyle(role), d: links.map((i) => map.curves[i].getAttribute("d")).join(" ") });
    }
  });
});

// Plotly reads some tags in a name as markup.
const asText = (name) => name.slice(0, 24).replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const past = [];
let charted_s = -Infinity;

painters.push(({ at_s, services }) => {
  if (at_s !== past.at(-1)?.at_s) past.push({ at_s, mbits: services.map(({ mbit }) => mbit) });
  while (past[0].at_s < at_s - HISTORY_S) past.shift();
  if (at_s < charted_s + CHART_EVERY_S) return;
  charted_s = at_s;
  const x = past.map((each) => each.at_s - at_s);
  const line = (name, pick) => ({ name, x, y: past.map(({ mbits }) => pick(mbits)), mode: "lines", line: { width: 3 } });
  const own = (i) => line(asText(setup.services[i].name), (mbits) => mbits[i]);
  const total = () => line("all services", (mbits) => mbits.reduce((a, b) => a + b));
  Plotly.react(
    $("chart"),
    services.length > MAX_CHARTED ? [total(), own(chosen)] : services.map((_, i) => own(i)),
    {
      margin: { l: 10, r: 10, t: 10, b: 10 },
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      colorway: ["#1c2530", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#6b4fa0"],
      font: { family: "system-ui, sans-serif", size: 0.8 * parseFloat(getComputedStyle(document.body).fontSize) },
      xaxis: { range: [-HISTORY_S, 0], ticksuffix: " s", zeroline: false, automargin: true },
      yaxis: { rangemode: "tozero", minallowed: 0, title: { text: "Mbit/s received" }, automargin: true },
    },
    { staticPlot: true, responsive: true },
  );
});

painters.push(({ log }) => {
  for (const [, t, text] of log) {
    const line = document.createElement("li");
    element(line, "time", t === null ? "" : `${t.toFixed(3)} s`);
    line.append(text);
    $("log").prepend(line);
  }
  while ($("log").children.length > LOG_LINES) $("log").lastChild.remove();
});
