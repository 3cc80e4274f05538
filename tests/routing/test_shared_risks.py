"""Every scheme that picks a backup avoids shared-risk link groups (SRLGs) where it can."""

from dataclasses import replace
from itertools import combinations, combinations_with_replacement

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from routing import srlgs
from routing.disjoint import DisjointSearch
from routing.paths import PathFinder
from routing.schemes import SCHEMES
from tests.routing.networks import as_graph, drawn, fade, network_of, spelled
from tests.support import ROOT
from topologies.network import DirectedLink, nodes_of
from traffic.services import Service

CASE = ROOT / "tests/data/cases/shared-risk.yaml"
SERVICE = Service("s", "a", "b", 1e5)
TWO_PATHS = ["linear-protection", "path-protection", "backup-nophy", "backup-phy", "k-paths"]
OPTIONS = {"k-paths": {"k": 2}, "mpr": {"max_x": 2}}


def with_srlgs(network, **groups):
    links = {
        name: replace(link, srlgs=tuple(r for r, names in groups.items() if name in names.split()))
        for name, link in network.links.items()
    }
    return replace(network, links=links)


@st.composite
def srlg_networks(draw):
    """A ring with chords, some of them parallel, and now and then a spur."""
    ring = draw(st.permutations("abcdef"))[: draw(st.integers(5, 6))]
    edges = [(ring[i - 1], node) for i, node in enumerate(ring)]
    edges += [(ring[0], node) for node in "abcdef" if node not in ring]
    edges += draw(st.lists(st.sampled_from(list(combinations(ring, 2))), min_size=2, max_size=5))
    network = network_of([(a, b, draw(st.integers(1, 5))) for a, b in edges])
    groups = st.lists(st.sampled_from(list(network.links)), min_size=2, max_size=5).map(" ".join)
    return with_srlgs(network, **{risk: draw(groups) for risk in "xyz"})


def every_path(network, src="a", dst="b"):
    paths = nx.all_simple_edge_paths(as_graph(network), src, dst)
    return [tuple(DirectedLink(link, a, b) for a, b, link in path) for path in paths]


def shared(network, *paths):
    groups = network.srlg_links.items()
    return {r for r, links in groups if all(any(h.link in links for h in p) for p in paths)}


def merit(network, one, other):
    return (
        len({dlink.link for dlink in one} & {dlink.link for dlink in other}),
        len(shared(network, one, other)),
        len(set(nodes_of(one)) & set(nodes_of(other))) > 2,
        sum(network.links[dlink.link].cost for dlink in one + other),
    )


def best_pair(network):
    pairs = combinations_with_replacement(every_path(network), 2)
    return min(merit(network, *pair) for pair in pairs)


def planned(name, network, service=SERVICE, **options):
    state = SCHEMES[name](**OPTIONS.get(name, {}) | options).plan(network, [service])
    noted = any("not SRLG-disjoint" in note for note in state.notes)
    return [path_share.path for path_share in state.path_shares(service)], noted


@pytest.mark.parametrize("name", [*TWO_PATHS, "mpr"])
def test_the_backup_leaves_the_duct_and_a_note_says_when_it_cannot(name):
    network = testbed.load(CASE).network
    paths, noted = planned(name, network)
    assert (spelled(paths[0]), shared(network, *paths), noted) == ("apb", set(), False)
    assert "arb" in map(spelled, paths)
    paths, noted = planned(name, with_srlgs(network, duct="p-b q-b r-b"))
    assert noted == (len(set(paths)) > 1) == (name != "backup-phy")


def test_a_service_survives_the_cut_of_the_duct():
    results = testbed.simulate(testbed.load(CASE))
    assert results.delivered > 0.99


@settings(max_examples=150)
@given(srlg_networks())
def test_the_pair_is_the_best_that_exhaustive_search_finds(network):
    best = best_pair(network)
    paths, noted = planned("linear-protection", network)
    if best[0]:
        assert len(paths) == 1
    else:
        assert (merit(network, *paths), noted) == (best, best[1] > 0)


@given(srlg_networks(), st.sampled_from(["working", "protection"]), st.data())
def test_a_pinned_path_gets_the_best_partner_that_exhaustive_search_finds(network, role, data):
    path = data.draw(st.sampled_from(every_path(network)))
    service = replace(SERVICE, **{role: path})
    merits = [merit(network, path, other) for other in every_path(network)]
    for name in ("linear-protection", "backup-nophy", "backup-phy") if not min(merits)[0] else ():
        paths, _ = planned(name, network, service)
        assert paths[role == "protection"] == path
        if name == "linear-protection":
            assert merit(network, *paths) == min(merits)
        else:
            assert len(shared(network, *paths)) <= min(merits)[1]


@given(srlg_networks(), st.sampled_from(TWO_PATHS[2:]))
def test_no_disjoint_pair_shares_fewer_srlgs_than_a_controllers_two_paths(network, name):
    best = best_pair(network)
    paths, noted = planned(name, network)
    assert best[0] or len(shared(network, *paths)) <= best[1]
    assert noted == bool(shared(network, *paths) and len(set(paths)) > 1)


@given(srlg_networks(), st.sampled_from([None, "c"]))
def test_some_plane_survives_each_srlg_that_leaves_a_path(network, gateway):
    paths, _ = planned("mpr", network, gateway=gateway)
    legs = [("a", gateway), (gateway, "b")] if gateway else [("a", "b")]
    unavoidable = set().union(*(shared(network, *every_path(network, *leg)) for leg in legs))
    assert shared(network, *paths) == unavoidable


@pytest.mark.parametrize("name", TWO_PATHS)
def test_the_shortest_path_is_given_up_where_it_shares_an_srlg_with_every_other(name):
    network = with_srlgs(drawn("ab ac cb ad db"), x="ab cb", y="ab db")
    paths, noted = planned(name, network)
    assert (set(map(spelled, paths)), noted) == ({"acb", "adb"}, False)


def test_a_search_that_gives_up_still_gives_a_pair_and_a_note(monkeypatch):
    monkeypatch.setattr(srlgs, "MAX_BRANCHES", 1)
    paths, noted = planned("linear-protection", testbed.load(CASE).network)
    assert (list(map(spelled, paths)), noted) == (["apb", "aqb"], True)


def test_a_network_without_srlgs_needs_no_search(monkeypatch):
    monkeypatch.setattr(DisjointSearch, "route", None)
    finder = PathFinder(drawn("ab ac cb"))
    working, protection = finder.disjoint_pair("a", "b")
    assert finder.avoiding(working) == protection


def test_a_main_tunnel_that_moves_keeps_off_the_backups_srlgs_while_it_can():
    network = with_srlgs(drawn("ab ac cb ad db ae ef fb", ad=90), duct="cb db")
    controller = SCHEMES["backup-nophy"](reaction="0s").control(network, [SERVICE])
    for dead, paths in (("ab", ["aefb", "acb"]), ("ef", ["adb", "acb"])):
        fade(controller, 0, **{dead: 0})
        assert [
            spelled(path_share.path) for path_share in controller.state.path_shares(SERVICE)
        ] == paths


@given(srlg_networks())
def test_each_bypass_shares_the_fewest_srlgs_with_its_link(network):
    scheme = SCHEMES["fast-reroute"](against=["link", "risk-group"])
    (lsp,) = scheme.plan(network, [SERVICE]).lsps()
    for dlink, bypass in lsp.bypasses.items():
        others = [path for path in every_path(network, dlink.src, dlink.dst) if path != (dlink,)]
        fewest = min(len(shared(network, (dlink,), path)) for path in others)
        assert len(shared(network, (dlink,), bypass.path)) == fewest


@pytest.mark.parametrize(
    ("against", "bypass"), [(["node", "risk-group"], "adb"), (["risk-group", "node"], "aec")]
)
def test_a_bypass_that_cannot_meet_both_threats_meets_the_first(against, bypass):
    network = with_srlgs(drawn("ac cb ad db ae ec", ad=50), duct="ac ad")
    (lsp,) = SCHEMES["fast-reroute"](against=against).plan(network, [SERVICE]).lsps()
    assert spelled(lsp.bypasses[lsp.path[0]].path) == bypass


def test_hybrid_says_that_it_does_not_protect_against_an_srlg():
    notes = SCHEMES["hybrid"]().plan(with_srlgs(drawn("ab"), mast="ab"), [SERVICE]).notes
    assert any("crosses ab" in note and "shared risk" in note for note in notes)
