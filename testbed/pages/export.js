// Gives each figure buttons that save it as SVG or PNG, and its data as CSV.

const SVG = "http://www.w3.org/2000/svg";
const STYLES = `fill fill-opacity stroke stroke-width stroke-opacity stroke-dasharray stroke-linecap
  opacity font-family font-size font-weight text-anchor paint-order`.split(/\s+/);
const PNG_SCALE = 3;

function download(blob, name) {
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(blob);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// Drawing programs know little CSS, so each element gets its styles as attributes.
function asSvg(svg) {
  const copy = svg.cloneNode(true);
  const originals = svg.querySelectorAll("*");
  copy.querySelectorAll("*").forEach((element, i) => {
    const style = getComputedStyle(originals[i]);
    for (const name of STYLES) element.setAttribute(name, style.getPropertyValue(name));
    element.removeAttribute("style");
  });
  copy.querySelector(".cursor")?.remove();
  copy.setAttribute("width", svg.viewBox.baseVal.width);
  copy.setAttribute("height", svg.viewBox.baseVal.height);
  return new Blob([new XMLSerializer().serializeToString(copy)], { type: "image/svg+xml" });
}

async function asPng(svg) {
  const image = Object.assign(new Image(), { src: URL.createObjectURL(asSvg(svg)) });
  await image.decode();
  const canvas = new OffscreenCanvas(PNG_SCALE * image.width, PNG_SCALE * image.height);
  const context = Object.assign(canvas.getContext("2d"), { fillStyle: "white" });
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.drawImage(image, 0, 0, canvas.width, canvas.height);
  URL.revokeObjectURL(image.src);
  return canvas.convertToBlob();
}

// An apostrophe keeps a spreadsheet from running a name as a formula.
function csvCell({ innerText }) {
  const text = innerText.trim();
  const isFormula = /^[=+\-@']/.test(text) && !/^-[\d.,]*$/.test(text);
  return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

function asCsv(source) {
  const lines = [...(source.rows ?? [])].map((row) => [...row.cells].map(csvCell) + "\n");
  return new Blob(["\ufeff", ...lines, source.content?.textContent ?? ""], { type: "text/csv" });
}

for (const figure of document.querySelectorAll("figure[data-name]")) {
  const svg = figure.querySelector("svg");
  const data = figure.querySelector("table, template");
  const buttons = Object.assign(document.createElement("div"), { className: "exports" });
  for (const [kind, source, make] of [["svg", svg, asSvg], ["png", svg, asPng], ["csv", data, asCsv]]) {
    if (!source) continue;
    const button = buttons.appendChild(document.createElement("button"));
    button.textContent = kind.toUpperCase();
    button.onclick = async () => download(await make(source), `${figure.dataset.name}.${kind}`);
  }
  figure.append(buttons);
}
