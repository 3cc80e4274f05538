// The page's link with the lab. Each part of the page adds itself to `painters`.

const $ = (id) => document.getElementById(id);
const setup = JSON.parse($("setup").textContent);
const map = new NetworkMap(setup.map);
const token = encodeURIComponent(new URLSearchParams(location.search).get("token"));
const painters = [];
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

async function ask(path, query, options) {
  const response = await fetch(`${path}?token=${token}${query}`, options);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function act(action) {
  try {
    await ask("/act", "", { method: "POST", body: JSON.stringify(action) });
    $("trouble").textContent = "";
  } catch (error) {
    $("trouble").textContent = error.message;
  }
}

async function follow() {
  let told = 0;
  for (;;) {
    let state;
    try {
      state = await ask("/state", `&told=${told}`);
    } catch (error) {
      $("trouble").textContent = error instanceof TypeError ? "The lab is no longer watched." : error.message;
      for (const button of document.querySelectorAll("button")) button.disabled = true;
      return;
    }
    told = state.log.at(-1)?.[0] ?? told;
    for (const paint of painters) paint(state);
    await pause(state.wait_s);
    while (document.hidden) await pause(0.5);
  }
}

follow();
