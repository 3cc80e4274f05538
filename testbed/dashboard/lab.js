// Polls the lab's state, and posts the user's actions. Each part of the page adds a function to
// `painters`, and every one of those is called with each new state.

const $ = (id) => document.getElementById(id);
const setup = JSON.parse($("setup").textContent);
const map = new NetworkMap(setup.map);
const token = encodeURIComponent(new URLSearchParams(location.search).get("token"));
const painters = [];
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

async function request(path, query, options) {
  const response = await fetch(`${path}?token=${token}${query}`, options);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function act(action) {
  try {
    await request("/act", "", { method: "POST", body: JSON.stringify(action) });
    $("error").textContent = "";
  } catch (error) {
    $("error").textContent = error.message;
  }
}

async function poll() {
  let lastLine = 0;
  for (;;) {
    let state;
    try {
      state = await request("/state", `&told=${lastLine}`);
    } catch (error) {
      $("error").textContent = error instanceof TypeError ? "The dashboard's server has stopped." : error.message;
      for (const button of document.querySelectorAll("button")) button.disabled = true;
      return;
    }
    lastLine = state.log.at(-1)?.[0] ?? lastLine;
    for (const paint of painters) paint(state);
    await pause(state.wait_s);
    while (document.hidden) await pause(0.5);
  }
}

poll();
