// A report's time slider, which moves the map and a cursor over the charts.

const story = JSON.parse(document.getElementById("story").textContent);
const map = new NetworkMap(story.map);
const slider = document.getElementById("time");
const cursor = document.querySelector(".cursor");
const SAMPLES_A_SECOND = 20;
let player = null;

function showSample() {
  const sample = slider.valueAsNumber;
  const t = story.times[sample];
  story.links.forEach(({ steps, loads }, i) => {
    map.showLink(i, steps.findLast(([first]) => first <= sample)[1], parseInt(loads[sample], 36) / 35);
  });
  map.showWeather(story.moments[sample]);
  slider.nextElementSibling.textContent = `${+(t / story.unit[1]).toPrecision(4)} ${story.unit[0]}`;
  const [left, right] = [+cursor.dataset.left, +cursor.dataset.right];
  cursor.setAttribute("transform", `translate(${left + (right - left) * Math.min(t / story.end, 1)} 0)`);
}

function playOrPause() {
  const step = () => {
    slider.value = (slider.valueAsNumber + 1) % story.times.length;
    showSample();
  };
  player = player ? clearInterval(player) : setInterval(step, 1000 / SAMPLES_A_SECOND);
  slider.previousElementSibling.textContent = player ? "Pause" : "Play";
}

slider.oninput = showSample;
slider.previousElementSibling.onclick = playOrPause;
showSample();
