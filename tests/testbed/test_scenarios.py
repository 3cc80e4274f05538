import json
from contextlib import suppress

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from routing.forwarding import Role
from testbed.scenario.bundled import bundled
from testbed.scenario.document import Document, dump
from testbed.scenario.schema import scenario_schema
from tests.support import ROOT, acceptance_scenario, cli, protection, ring, service

GOOD = """\
version: 1
modems:
  acm: [{threshold: -80dBm, capacity: 10Mbit}, {threshold: -60dBm, capacity: 100Mbit}]
network:
  nodes: [west, hill, east]
  links:
    - {between: [west, hill], capacity: 1Gbit}
    - {name: hop, between: [hill, east], radio: {modem: acm}}
    - {name: direct, between: [west, east], capacity: 1Gbit}
weather:
  speed: 60
  measured:
    file: levels.csv
    columns: {hop: [there, back]}
traffic:
  - name: data
    from: west
    to: east
    rate: 10Mbit
    working: [west, hill, east]
scheme:
  name: linear-protection
  wait_to_restore: 2s
events:
  - {at: 1s, link: direct, state: cut}
expect:
  - {service: data, delivered_at_least: 0.9}
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "levels.csv").write_text(
        "time,there,back\n2022-08-19T04:40Z,-50,-70\n2022-08-19T04:41Z,-90,\n"
    )

    def writer(text=GOOD):
        (tmp_path / "s.yaml").write_text(text)
        return tmp_path / "s.yaml"

    return writer


def test_weather_and_events_become_one_script_for_each_direction(write):
    scenario = testbed.load(write())
    assert scenario.duration_s == 2
    assert [
        (c.at_s, c.dlink.link, c.dlink.src, c.capacity_bps, c.state) for c in scenario.script
    ] == [
        (0, "hop", "east", 10e6, None),
        (1, "hop", "hill", 0, None),
        (1, "direct", "west", None, "cut"),
        (1, "direct", "east", None, "cut"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("version: 1", "version: 2", 1, "reads version 1, not 2"),
        ("version: 1\n", "", 1, "the key 'version' is missing"),
        ("    rate:", "    rat:", 19, "unknown key 'rat'; did you mean 'rate'?"),
        ("rate: 10Mbit", "rate: 10", 19, "10 has no unit"),
        ("rate: 10Mbit", "rate: -1Mbit", 19, "must be from 1kbit to 10000Gbit"),
        ("    rate: 10Mbit\n", "", 16, "the key 'rate' is missing"),
        ("rate: 10Mbit", "rate: 1Mbit\n    rate: 2Mbit", 20, "'rate' is given twice"),
        ("rate: 10Mbit", "rate: 1Mbit\n    criticality: 0", 20, "greater than 0"),
        ("to: east", "to: eats", 18, "unknown node 'eats'; did you mean 'east'?"),
        ("to: east", "to: west", 18, "two different nodes"),
        ("[west, hill], cap", "[west, hil], cap", 7, "unknown node 'hil'"),
        ("[west, hill], cap", "[west], cap", 7, "too short"),
        ("nodes: [west, hill, east]", "nodes: [west, hill, hill]", 5, "listed twice"),
        ("name: direct", "name: hop", 9, "another link is named 'hop'"),
        ("modem: acm}", "modem: acme}", 8, "unknown modem 'acme'"),
        ("radio: {modem: acm}", "delay: 1ms", 8, "either `capacity` or `radio`"),
        (
            "capacity: 100Mbit",
            "capacity: 1Mbit",
            3,
            "a higher threshold must bring a higher capacity",
        ),
        ("working: [west, hill, east]", "working: [west, hill]", 20, "must lead from west to east"),
        (
            "working: [west, hill, east]",
            "working: [west, hop, east]",
            20,
            "hop does not join west and east",
        ),
        ("[west, hill], cap", "[east, hill], cap", 20, "no link joins west and hill"),
        (
            "[there, back]",
            "[there, bck]",
            14,
            "levels.csv:1: unknown column 'bck'; did you mean 'back'?",
        ),
        ("{hop: [", "{direct: [", 14, "has no `radio`"),
        ("levels.csv", "gone.csv", 13, "No such file"),
        ("levels.csv", "/dev/zero", 13, "not a regular file"),
        (
            "speed: 60",
            "from: 2021-01-01",
            11,
            "cover only 2022-08-19T04:40:00Z to 2022-08-19T04:42:00Z",
        ),
        ("name: linear-protection", "name: linear", 21, "did you mean 'linear-protection'?"),
        ("wait_to_restore: 2s", "wait_to_restor: 2s", 23, "did you mean 'wait_to_restore'?"),
        ("wait_to_restore: 2s", "balancer: queue-grow", 23, "did you mean 'queue-growth'?"),
        (
            "wait_to_restore: 2s",
            "balancer: {name: queue-growth, sample: 3}",
            23,
            "did you mean 'samples'?",
        ),
        ("wait_to_restore: 2s", "architecture: 1+1\n  balancer: measured", 24, "only 1:1"),
        ("link: direct", "link: drect", 25, "unknown link 'drect'"),
        ("state: cut", "state: broken", 25, "'cut' or 'obscured', not 'broken'"),
        ("state: cut", "state: cut, from: hill", 25, "end of link 'direct'"),
        (", state: cut", "", 25, "needs `capacity` or `state`"),
        ("service: data", "service: date", 27, "unknown service 'date'"),
        ("  - {at: 1s,", "  - {at: 1s,,", 25, "not valid YAML"),
        ("  - {at: 1s,", "\t- {at: 1s,", 25, "a tab indents it"),
        ("  name: linear", "  name:\N{NO-BREAK SPACE}linear", 23, "a no-break space"),
        ("expect:", "---\nexpect:", 27, "a second YAML document"),
    ],
)
def test_a_fault_is_named_with_its_file_line_and_cause(write, old, new, line, cause):
    assert old in GOOD
    with pytest.raises(testbed.BadInput) as error:
        testbed.load(write(GOOD.replace(old, new)))
    assert f"s.yaml:{line}: " in str(error.value)
    assert cause in str(error.value)


@pytest.mark.parametrize("command", ["check", "run", "up"])
def test_a_bad_scenario_exits_2_with_no_traceback_and_makes_nothing(write, tmp_path, command):
    done = cli(command, write(GOOD.replace("to: east", "to: eats")), cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "s.yaml:18: traffic.0.to: unknown node 'eats'" in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["levels.csv", "s.yaml"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: " + "[" * 100 + "]" * 100, "nested deeper than the limit"),
        (
            "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(50)),
            "nested deeper",
        ),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 30}]\n" for i in range(9)),
            "limit of 1,000,000",
        ),
        ("a: &a [*a]", "no &a comes before"),
        ("#" * (9 << 20), "larger than the limit"),
        ("", "a scenario is a mapping"),
    ],
    ids=["nesting", "nested aliases", "multiplied aliases", "cycle", "size", "empty"],
)
def test_limits(write, text, cause):
    with pytest.raises(testbed.BadInput, match=cause):
        testbed.load(write(text))


def test_names_stay_text_and_anchors_merge(write):
    text = """
    version: 1
    network:
      nodes: [NO, 007, 1.10]
      links:
        - &link {between: [NO, 007], capacity: 100 Mbps}
        - {<<: *link, between: [007, 1.10]}
        - *link
    """
    links = testbed.load(write(text)).network.links
    assert {name: link.capacity_bps for name, link in links.items()} == dict.fromkeys(
        ["NO-007", "007-1.10", "NO-007-2"], 1e8
    )


def test_overrides_reach_keys_list_items_and_bare_names(write):
    overrides = [
        "traffic.data.rate=2Mbit",
        "network.links.0.queue=9kB",
        "scheme.balancer=queue-growth",
        "scheme.balancer.samples=4",
        "events=[]",
    ]
    scenario = testbed.load(write(), overrides=overrides)
    assert (scenario.services[0].rate_bps, scenario.network.links["west-hill"].queue.limit) == (
        2e6,
        9000,
    )
    assert (scenario.balancer.samples, any(change.state for change in scenario.script)) == (
        4,
        False,
    )


@pytest.mark.parametrize(
    "override",
    [
        "traffic.data.rate=2",
        "traffic.dta.rate=2M",
        "scheme.nonsense=1",
        "duration",
        "version.a=1",
        "a=[",
    ],
)
def test_a_bad_override_is_blamed_and_not_the_file(write, override):
    with pytest.raises(testbed.BadInput) as error:
        testbed.load(write(), overrides=[override])
    assert str(error.value).startswith(f"--set {override}:")


def test_another_scheme_replaces_the_entry_and_the_same_one_keeps_its_options(write):
    assert list(testbed.load(write(), scheme="none").planned.connections["data"].lsps) == [
        Role.WORKING
    ]
    same = testbed.load(write(), scheme="linear-protection")
    assert same.planned.protection_groups["data"].wait_to_restore_s == 2


def test_check_warns_when_continuity_checks_crowd_a_link(scenario):
    many = [service(f"s{i}", "1Mbit") for i in range(64)]
    (note,) = scenario(network=ring(hop="30Mbit"), traffic=many).notes
    assert "BFD CC packets take 10.64 Mbit/s of link hop" in note  # 64 x 480 bit / 2.8875 ms
    assert (
        scenario(
            network=ring(hop="30Mbit"), traffic=many, scheme=protection(bfd={"interval": "10ms"})
        ).notes
        == ()
    )


texts = st.text(st.characters(exclude_categories=["Cs"]), max_size=8) | st.sampled_from(
    ["null", "~", "NO", "a: b", "1"]
)
values = st.recursive(
    texts | st.none(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(texts.filter("<<".__ne__), inner, max_size=3)
    ),
)


@given(values)
def test_what_is_dumped_reads_back_the_same(write, value):
    assert Document.read(write(dump({"key": value}))).data == {"key": value}


def keys_of(data, key=()):
    children = (
        data.items()
        if isinstance(data, dict)
        else enumerate(data)
        if isinstance(data, list)
        else ()
    )
    return [
        each for name, child in children for each in ((*key, name), *keys_of(child, (*key, name)))
    ]


@settings(max_examples=400)
@given(st.sampled_from(keys_of(yaml.safe_load(GOOD))), values)
def test_any_value_anywhere_is_accepted_or_is_bad_input(write, key, value):
    document = Document.read(write())
    document.put(key, value, "")
    with suppress(testbed.BadInput):
        assert testbed.load(write(dump(document.data))).duration_s > 0


def test_the_published_schema_is_the_current_one():
    published = json.loads((ROOT / "docs/scenario.schema.json").read_text())
    assert published == scenario_schema(), "run: rainfade schema > docs/scenario.schema.json"
    jsonschema.Draft202012Validator.check_schema(published)


@pytest.mark.parametrize("name", [*bundled(), "radio-hop.yaml", "apennine-storm.yaml"])
def test_real_scenarios_load_and_meet_the_schema(name):
    path = bundled().get(name) or acceptance_scenario(name)
    assert testbed.load(path).duration_s
    jsonschema.validate(
        json.loads(json.dumps(yaml.safe_load(path.read_text()), default=str)), scenario_schema()
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [("rate: 10Mbit", "rate: 10"), ("    rate:", "    rat:"), ("wait_to_restore", "wait")],
)
def test_the_schema_refuses_what_we_refuse(old, new):
    jsonschema.validate(yaml.safe_load(GOOD), scenario_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(GOOD.replace(old, new)), scenario_schema())
