"""Plug-ins, used as docs/plugins.md describes them."""

import hashlib
import html
import json
import re
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import pytest

import testbed
from testbed.plugins.log import MAX_LINES, PluginLog
from testbed.results.wording import story
from tests.support import (
    RAINFADE,
    ROOT,
    cli,
    event,
    on_a_fair_run,
    play,
    ring,
    service,
    switches,
    write_scenario,
)
from tests.testbed.plugin_sources import (
    BALANCE,
    BALANCED,
    CONTROL,
    EXAMPLES,
    PLAN,
    controlling,
    planning,
    plugin,
)

pytestmark = pytest.mark.usefixtures("registries_that_forget")

MANUAL = (ROOT / "docs/plugins.md").read_text()

FADE = {
    "network": ring(hop="30Mbit"),
    "traffic": [service("voice", "4Mbit", criticality=2), service("data", "10Mbit")],
    "events": [event(0.7, capacity="8Mbit"), event(1.4, capacity="30Mbit")],
    "duration": "2.4s",
}
"""For 0.7 s, the shorter path has room for the voice alone."""


def links_of(results, name):
    return results.services[name].paths[0].links


def keeps_off_the_slow_link(results):
    assert (links_of(results, "data"), switches(results)) == (["detour", "valley-east"], [])
    assert results.delivered == 1


def reroutes_the_data_and_back(results):
    moves = [(e.service, e.reason, "hop" in e.links) for e in results.events if e.kind == "switch"]
    assert moves == [("data", "capacity-change", False), ("data", "capacity-change", True)]
    assert results.delivered == 1


def spills_the_data_and_back(results):
    assert switches(results) == [("data", "protection"), ("data", "working")]
    away, back = (event for event in results.events if event.kind == "switch")
    assert (away.reason, away.cause) == ("balancer", "the working path is full")
    assert (away.t >= 0.7, back.t >= 1.4 + 0.3) == (True, True)
    assert results.delivered == 1


SPILL = {"name": "linear-protection", "balancer": {"name": "spill", "wait": "300ms"}}
examples = pytest.mark.parametrize(
    ("file", "scheme", "check", "printed"),
    [
        ("scheme.py", "widest", keeps_off_the_slow_link, r"planning  data has 1000 Mbit/s"),
        ("controller.py", "first-fit", reroutes_the_data_and_back, r"0\.[78]\d\d s  data moves"),
        ("balancer.py", SPILL, spills_the_data_and_back, r"0\.[78]\d\d s  west spills data"),
    ],
    ids=["scheme", "controller", "balancer"],
)


@examples
def test_an_example_simulates_and_its_folder_plays_again(tmp_path, file, scheme, check, printed):
    path, out = write_scenario(tmp_path, **FADE, scheme=scheme), tmp_path / "out"
    done = cli("simulate", path, "--plugin", EXAMPLES / file, "--out", out, "--json")
    results = testbed.Results.model_validate_json(done.stdout)  # so nothing else was printed there
    check(results)
    assert re.search(printed, (out / "plugin.log").read_text())
    source = (EXAMPLES / file).read_bytes()
    assert [each.sha256 for each in results.plugins] == [hashlib.sha256(source).hexdigest()]
    again = testbed.simulate(testbed.load(out / "scenario.yaml", plugins=[out / f"plugin-{file}"]))
    assert again.services == results.services


def test_the_reports_command_plays_a_plugins_run_again(tmp_path):
    copy = shutil.copy(EXAMPLES / "controller.py", tmp_path / "Ann's own.py")
    path = write_scenario(tmp_path, **FADE, scheme="first-fit")
    first = cli("simulate", path, "--plugin", copy, "--out", tmp_path / "out", "--json")
    report = (tmp_path / "out/report.html").read_text()
    (command,) = re.findall(r"<code>rainfade (.*?)</code>", report)
    again = cli(*shlex.split(html.unescape(command)), "--json", cwd=tmp_path / "out")
    assert again.returncode == 0, again.stderr
    assert json.loads(again.stdout)["services"] == json.loads(first.stdout)["services"]


def test_the_timeline_tells_a_new_route_from_a_move_to_another_lsp(tmp_path):
    path = write_scenario(tmp_path, **FADE, scheme="first-fit")
    results = testbed.simulate(testbed.load(path, plugins=[EXAMPLES / "controller.py"]))
    away, back = (text for _, text in story(results.events) if text.startswith("data"))
    assert re.fullmatch(r"data \(working\) is rerouted: .*; now west > valley > east", away)
    assert back.endswith("now west > hill > ridge > east")


@pytest.mark.root
@examples
def test_an_example_runs_live_even_if_its_file_has_gone(tmp_path, file, scheme, check, printed):
    copy = shutil.copy(EXAMPLES / file, tmp_path / file)
    scenario = testbed.load(write_scenario(tmp_path, **FADE, scheme=scheme), plugins=[copy])
    copy.unlink()

    def run():
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        with testbed.Lab(scenario) as lab:
            results = play(lab)
            lab.save(tmp_path / "out")
        return results

    def check_all(results):
        check(results)
        assert re.search(printed, (tmp_path / "out/plugin.log").read_text())

    on_a_fair_run(run, check_all)


@pytest.mark.root
@pytest.mark.untimed
def test_a_lab_that_stays_reroutes_a_pseudowire_by_a_plugin(tmp_path):
    path = write_scenario(tmp_path, traffic=[service(vlan=7)], scheme="first-fit")
    name = f"plugin-{tmp_path.name[-8:]}"
    assert cli("up", path, "--name", name, "--plugin", EXAMPLES / "controller.py").returncode == 0
    try:
        assert cli("link", name, "hop", "--state", "down").returncode == 0
        status = json.loads(cli("show", name, "--json").stdout)["services"]["data"]
        assert status["lsps"]["working"]["nodes"] == ["west", "valley", "east"]
        ping = ["ping", "-c1", "-w5", status["dst_address"]]
        assert cli("exec", name, "west", "--host", "--", *ping).returncode == 0
        assert cli("play", name).returncode == 0  # which unpickles the plug-in's classes
    finally:
        done = cli("down", name, "--out", tmp_path / "out")
    assert (done.returncode, (tmp_path / "out/plugin-controller.py").exists()) == (0, True)


def test_the_manual_shows_the_examples_and_its_commands_and_its_test_pass(tmp_path, monkeypatch):
    *shown, test = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    for name, text in zip(("scheme", "controller", "balancer"), shown, strict=True):
        assert (EXAMPLES / f"{name}.py").read_text().endswith(text)
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    (script,) = re.findall(r"```sh\n(.*?)```", MANUAL, re.DOTALL)
    command = ["bash", "-ec", script.replace("./lab", RAINFADE)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=150)
    assert done.returncode == 0, done.stderr
    assert re.search(r"\n1 +linear-protection.*\n3 +first-fit.*\n4 +none", done.stdout, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec(test + "\ntest_my_scheme()", {})


MISSPELT = (
    CONTROL.format(line="pass", start="pass", mark="")
    .replace("return Mind(network, services)", "return Mind(network, services)  # here")
    .replace("def react", "def reacts")
)


NO_ARGUMENT = (
    CONTROL.format(line="pass", start="pass", mark="")
    .replace("LspController):", "LspController):  # here")
    .replace("react(self, now_s)", "react(self)")
)
NO_SUPER = controlling(start="self.connect(paths)  # here").replace("super().__init__", "print")
REGISTERED = BALANCE.format(line="pass").replace('"mine")', '"mine")  # here')


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("def broken(:  # here", "this is not valid Python"),
        ("import no_such_package  # here", "ModuleNotFoundError"),
        ("raise SystemExit(0)  # here", "SystemExit"),
        ("@testbed.register  # here\nclass A(testbed.Scheme): ...", "register needs a name"),
        ("@testbed.register('a')  # here\nclass A(testbed.Scheme): ...", "lacks the method `plan`"),
        ("@testbed.register('a')  # here\nclass A: ...", "only a Scheme"),
        (PLAN.format(line="", mark="").replace('"mine")', '"ecmp")  # here'), "a built-in scheme"),
        (planning("1 / 0  # here"), "in Mine.plan: ZeroDivisionError"),
        (planning("labels.connect(s, {W: None})  # here"), "network's directed links, not None"),
        (planning("labels.connect(s, {W: path[1:]})  # here"), "does not lead from west to east"),
        (planning("labels.connect(s, {W: (path[0], path[0].back, *path)})  # here"), "twice"),
        (planning("labels.connect(s, {W: path}, testbed.Protected())  # here"), "two co-routed"),
        (planning("finder.shortest(s.src, s.dst, cost=lambda d: -1)  # here"), "not negative"),
        (planning("return {}"), "Mine.plan must return a ForwardingState, not dict"),
        (planning("return testbed.ForwardingState({})"), "no connection for voice, data"),
        (planning("return testbed.ForwardingState({s.name: path})"), "`Labels.connect`"),
        (
            planning(
                "return testbed.ForwardingState("
                "{s.name: testbed.Labels(network).connect(s, {W: path}) for s in services})"
            ),
            "one `Labels` must connect all services",
        ),
        (MISSPELT, "abstract method"),
        (NO_ARGUMENT, "Mind.react must take (self, now_s)"),
        (controlling(start="self.links = []  # here"), "uses `self.links` itself"),
        (controlling(start="self.services = services  # here"), "uses `self.services` itself"),
        (controlling(start="self.carried_bps  # here"), "`needs_rates = True`"),
        (NO_SUPER, "must first call super().__init__"),
        (planning("self.count = 1  # here"), "keep state in a controller"),
        (planning("labels.connect(s, {W: path, W.other: path})  # here"), "such as Protected()"),
        (planning("labels.connect(s, {W: path}, testbed.Protected)  # here"), "must be an object"),
        (planning("testbed.Protected(hold_off_s='1s')  # here"), "a number of seconds, not '1s'"),
        (planning("return testbed.ForwardingState({}, notes='hello')"), "not as one string"),
        (REGISTERED.replace("head_end):", "):"), "Mine.balance must take (self, head_end)"),
        (REGISTERED + "    wait: testbed.Time = '1s'", "the default of `wait` must be a number"),
        (controlling(start="pass"), "its constructor must call `connect`"),
        (controlling(start="self.connect({})  # here"), "no path for the service voice"),
        (controlling(start="self.connect(paths); self.f = lambda: 1"), "cannot be pickled"),
    ],
)
def test_a_mistake_in_planning_is_bad_input_at_its_file_and_line(tmp_path, text, told):
    file, line = plugin(tmp_path, text)
    with pytest.raises(testbed.BadInput) as raised:
        testbed.load(write_scenario(tmp_path, **FADE, scheme="mine"), plugins=[file])
    assert str(raised.value).startswith(f"{file}:{line}: ")
    assert told in str(raised.value)


failures = pytest.mark.parametrize(
    ("text", "scheme", "told"),
    [
        (
            controlling("print('call', self.calls); assert self.calls < 2, 'no more'  # here"),
            "mine",
            "in Mind.react: AssertionError: no more",
        ),
        (
            BALANCE.format(line="print('call 1'); 1 / (s.spare_bps('working') > 0)  # here"),
            BALANCED,
            "in Mine.balance: ZeroDivisionError: division by zero",
        ),
    ],
    ids=["controller", "balancer"],
)


def check_ends_the_run(folder, command, text, scheme, told):
    (file, line), out = plugin(folder, text), folder / "out"
    path = write_scenario(folder, **FADE | {"duration": "60s"}, scheme=scheme)
    done = cli(command, path, "--plugin", file, "--out", out, "--json")
    results = json.loads(done.stdout)
    assert (done.returncode, results["complete"]) == (3, False)
    assert results["failure"] == f"{file}:{line}: {told}"
    log = (out / "plugin.log").read_text()
    assert ("s  call 1\n" in log, f'File "{file}", line {line}' in log) == (True, True)


@failures
def test_an_exception_ends_a_simulation_with_its_file_and_line(tmp_path, text, scheme, told):
    check_ends_the_run(tmp_path, "simulate", text, scheme, told)


@pytest.mark.root
@pytest.mark.untimed
@failures
def test_an_exception_ends_a_live_run_with_its_file_and_line(tmp_path, text, scheme, told):
    check_ends_the_run(tmp_path, "run", text, scheme, told)


def test_a_scenario_can_name_a_plugins_scheme_but_cannot_load_it(tmp_path):
    plugin(tmp_path, "open('ran', 'w')", "widest.py")
    for content in ({"scheme": "widest"}, {"scheme": "widest.py"}, {"plugin": "widest.py"}):
        done = cli("check", write_scenario(tmp_path, **content), cwd=tmp_path)
        assert (done.returncode, "--plugin FILE.py" in done.stderr) == (2, "scheme" in content)
    assert not (tmp_path / "ran").exists()


def test_files_that_are_missing_or_empty_or_clash_are_refused(tmp_path):
    one, other = (plugin(tmp_path, planning(n), f"{n}.py")[0] for n in ("one", "other"))
    for files, told in (
        ([tmp_path / "absent.py"], "absent.py"),
        ([plugin(tmp_path, "")[0]], "mine.py: this file registers nothing"),
        ([one, other], "one.py also registers 'mine'"),
    ):
        with pytest.raises(testbed.BadInput, match=told):
            testbed.load("fading-hop", plugins=files)


def test_a_controller_measures_rates_and_wakes_itself(tmp_path):
    line = "print(self.offered_bps['data']); self.wake_after(1)"
    text = controlling(line).replace("    def __init__", "    needs_rates = True\n    def __init__")
    path = write_scenario(tmp_path, scheme="mine", duration="2.5s")
    testbed.simulate(testbed.load(path, plugins=[plugin(tmp_path, text)[0]]), tmp_path / "out")
    rows = [line.split() for line in (tmp_path / "out/plugin.log").read_text().splitlines()]
    assert [float(row[0]) for row in rows] == [0, 0.1, 1, 2]
    assert float(rows[-1][2]) == pytest.approx(10e6 * 1418 / 1400)


@pytest.mark.parametrize("architecture", [{}, {"revertive": False}], ids=["WTR", "DNR"])
def test_one_move_returns_a_service_after_a_repair_without_flapping(tmp_path, architecture):
    line = "if s.movable and s.role == 'protection' and not head_end.memory: "
    line += "head_end.memory[0] = s.move('working')"
    scheme = BALANCED | {"wait_to_restore": "20s"} | architecture
    events = [event(1, state="cut"), event(2, state="up")]
    path = write_scenario(tmp_path, scheme=scheme, events=events, duration="10s")
    file, _ = plugin(tmp_path, BALANCE.format(line=line))
    results = testbed.simulate(testbed.load(path, plugins=[file]))
    assert switches(results) == [("data", "protection"), ("data", "working")]
    assert [each.state for each in results.events if each.kind == "psc"][-2:] == ["N", "N"]


@pytest.mark.parametrize(
    ("line", "told"), [("self.wake_after(0)", "does not come to rest"), ("1 / 0", "ZeroDivision")]
)
def test_a_plugin_that_fails_in_the_first_instant_still_gives_results(tmp_path, line, told):
    file, _ = plugin(tmp_path, controlling(line))
    done = cli("simulate", "fading-hop", "--plugin", file, "--scheme", "mine", cwd=tmp_path)
    assert (done.returncode, told in done.stdout, done.stderr) == (3, True, "")
    assert "Every packet was delivered" not in done.stdout
    (folder,) = tmp_path.glob("results/*")
    assert cli("report", folder).returncode == 0


def test_a_balancer_is_not_taken_for_a_scheme():
    with pytest.raises(testbed.BadInput, match="spill is a balancer: choose it with --set"):
        testbed.load("fading-hop", scheme="spill", plugins=[EXAMPLES / "balancer.py"])


def test_a_sweep_keeps_the_output_and_does_not_resume_with_an_edited_plugin(tmp_path):
    file, out = shutil.copy(EXAMPLES / "controller.py", tmp_path / "c.py"), tmp_path / "out"
    command = ["sweep", write_scenario(tmp_path, **FADE), "--plugin", file, "--out", out]
    command += ["--schemes", "first-fit", "--vary", "scheme.headroom=1.05,1.1"]
    assert cli(*command).returncode == 0
    assert "# first-fit, scheme.headroom=1.1, seed 1\n" in (out / "plugin.log").read_text()
    assert "2 of 2 runs were finished before" in cli(*command).stderr
    file.write_text(file.read_text().replace("moves to", "goes to"))
    assert "finished before" not in cli(*command).stderr
    assert "data goes to" in (out / "plugin.log").read_text()


def test_the_list_and_the_schema_have_a_plugin_even_if_its_class_has_a_built_in_name(tmp_path):
    text = planning("pass").replace(
        "Mine(testbed.Scheme):", "Ecmp(testbed.Scheme):\n    'Ours.'\n    knob: int = 1"
    )
    file, _ = plugin(tmp_path, text)
    assert re.search(r"\nmine +Ours\.", cli("list", "--plugin", file).stdout)
    schema = json.loads(cli("schema", "--plugin", file).stdout)
    validator = jsonschema.Draft202012Validator(schema)
    for name in ("mine", "ecmp"):
        content = json.loads(write_scenario(tmp_path, scheme={"name": name, "knob": 2}).read_text())
        assert validator.is_valid(content) == (name == "mine")


def test_runs_in_threads_keep_their_own_output(tmp_path):
    file, _ = plugin(tmp_path, controlling("print(*self.services); self.wake_after(0.01)"))
    scenarios = {}
    for name in "ab":
        path = write_scenario(tmp_path, scheme="mine", traffic=[service(name)], duration="20s")
        scenarios[name] = testbed.load(path, plugins=[file])
    stdout = sys.stdout
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda name: testbed.simulate(scenarios[name], tmp_path / name), "ab"))
    assert sys.stdout is stdout
    for name in "ab":
        lines = (tmp_path / name / "plugin.log").read_text().splitlines()
        assert ({line.split()[-1] for line in lines}, len(lines) >= 2000) == ({name}, True)


def test_a_log_keeps_its_latest_lines_and_says_so():
    log = PluginLog(lambda: 3.0)
    for i in range(MAX_LINES + 5):
        print("line", i, file=log)
    log.write("unfinished")
    first, second, *_, last = log.text(origin_s=1).splitlines()
    assert first == "(5 earlier lines were dropped)"
    assert (second, last) == ("   2.000 s  line 5", "   2.000 s  unfinished")
