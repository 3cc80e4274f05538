// A report's time slider, which moves the map and a cursor over the charts.

const playback = JSON.parse(document.getElementById("story").textContent);
const map = new NetworkMap(playback.map);
const slider = document.getElementById("time");
const cursors = document.querySelectorAll(".cursor");
const SAMPLES_PER_SECOND = 20;
let player = null;

function showSample() {
  const sample = slider.valueAsNumber;
  const t = playback.times[sample];
  playback.links.forEach(({ steps, loads }, i) => {
    const [, mbit, clearMbit] = steps.findLast(([first]) => first <= sample);
    map.showLink(i, mbit, parseInt(loads[sample], 36) / 35, clearMbit);
  });
  map.showWeather(playback.moments[sample]);
  const runTime = `${+(t / playback.unit[1]).toPrecision(4)} ${playback.unit[0]}`;
  const [since, date] = playback.dates?.slice(sample, sample + 2) ?? [];
  slider.nextElementSibling.textContent = date ? `${date}\nrun time ${runTime}` : runTime;
  // The dates are inside the picture, so that an exported map keeps them.
  map.svg.querySelector(".date").textContent = date ? `Each link at its worst from ${since} to ${date}` : "";
  for (const cursor of cursors) {
    const [left, right] = [+cursor.dataset.left, +cursor.dataset.right];
    cursor.setAttribute("transform", `translate(${left + (right - left) * Math.min(t / playback.end, 1)} 0)`);
  }
}

function playOrPause() {
  const step = () => {
    slider.value = (slider.valueAsNumber + 1) % playback.times.length;
    showSample();
  };
  player = player ? clearInterval(player) : setInterval(step, 1000 / SAMPLES_PER_SECOND);
  slider.previousElementSibling.textContent = player ? "Pause" : "Play";
}

slider.oninput = showSample;
slider.previousElementSibling.onclick = playOrPause;
showSample();
