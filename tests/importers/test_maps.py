"""KML, KMZ and GeoJSON."""

import io
import json
import zipfile
from itertools import pairwise
from xml.sax.saxutils import escape

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from tests.importing import FILES, SITES, assert_ring, imported, written
from topologies.importers.readers import kml as kml_reader
from topologies.importers.readers.descriptions import attributes_in

KML = (FILES / "links.kml").read_text()
A, B, C = ([lon, lat] for lat, lon in SITES.values())


def feature(kind, coordinates, **properties):
    geometry = kind and {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def line(*vertices, **properties):
    return feature("LineString", vertices, **properties)


POINTS = [feature("Point", place, name=name) for name, place in zip(SITES, (A, B, C), strict=True)]


def geojson(*features, crs=None, **options):
    document = {"type": "FeatureCollection", "features": features, "crs": crs}
    return imported("map", json.dumps(document), **options)


def ends(result):
    return [link.ends for link in result.links]


def packed(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return data.getvalue()


def with_placemark(inner):
    return KML.replace("</Document>", f"{inner}</Document>")


def test_the_cases_give_the_ring():
    assert_ring(imported("links.kml"), polarized=False)
    assert_ring(imported("links.geojson"))


@pytest.mark.parametrize(
    "content",
    [
        KML.replace(' xmlns="http://www.opengis.net/kml/2.2"', "").replace(",30", ", 30"),
        KML.replace("</", "\0").replace("<", "<k:").replace("\0", "</k:").replace("<k:?", "<?"),
        KML.replace("UTF-8", "UTF-16").encode("utf-16"),
        KML.replace("<LineString>", "<MultiGeometry><LineString>").replace(
            "</LineString>",
            "</LineString><Point><coordinates>7,46</coordinates></Point></MultiGeometry>",
        ),
        KML.replace(
            '<Data name="frequency"><value>', '<SchemaData><SimpleData name="Freq">'
        ).replace("</value></Data>", "</SimpleData></SchemaData>"),
        KML.replace(
            '<ExtendedData><Data name="frequency"><value>', "<description><b>Frequency:</b> "
        ).replace("</value></Data></ExtendedData>", "<br/>Ask first</description>"),
        KML.replace('"frequency"', '"Frequency"', 1).replace("7.2,46.1,30 ", "7.2001,46.1,30 "),
        packed({"doc.kml": KML, "files/icon.png": "", "__MACOSX/._doc.kml": "\0"}),
        packed(
            {
                "doc.kml": KML[: KML.index("</Folder>")] + "</Folder></Document></kml>",
                "more.KML": "<kml>" + KML[KML.rindex("<Folder>") :].replace("</Document>", ""),
            }
        ),
    ],
    ids=range(9),
)
def test_kml_as_other_tools_write_it_gives_the_ring(content):
    assert_ring(imported("map.csv", content), polarized=False)


@pytest.mark.parametrize(
    ("description", "expected"),
    [
        ("Band = 23 GHz\nDistance: 5.1 km (3.2 mi)", {"Band": "23 GHz", "Distance": "5.1 km"}),
        ("see http://example.org", {"description": "see http://example.org"}),
        (
            "<table><tr><th></th><th>Alder</th><th>Birch</th></tr><tr><td>Gain<td>38<td>40"
            "<tr><td>Length</td><td>5</td><td>km</td></tr></table>",
            {
                "site A": "Alder",
                "site B": "Birch",
                "Gain A": "38",
                "Gain B": "40",
                "Length": "5 km",
            },
        ),
        ("<tr><td></td><td>Local</td><td>Remote</td></tr>", {"description": " Local Remote"}),
        (
            "<table><tr><td>L1</td></tr><tr><td><table><tr><td>Pol</td><td>H</td></tr>"
            "<tr><td>Owner</td><td>&lt;Null&gt;</td></tr></table></td></tr></table>",
            {"description": "L1", "Pol": "H", "Owner": ""},
        ),
        (
            "Freq: 22,5 GHz, Pol: H; Capacity: 200 Mbps",
            {"Freq": "22,5 GHz", "Pol": "H", "Capacity": "200 Mbps"},
        ),
        (
            "Hop<table><tr><th>Frequency<th>Pol<tr><td>23 GHz<td>H</table>",
            {"description": "Hop", "Frequency": "23 GHz", "Pol": "H"},
        ),
        ("<tr><th>Key<th>Value<tr><td>Pol<td>H", {"description": "Key Value", "Pol": "H"}),
        ("<tr><th>a<th>b<th>c<tr><td>1<td>2<td>3", {"a": "1", "b": "2", "c": "3"}),
    ],
)
def test_a_description_gives_attributes(description, expected):
    assert dict(attributes_in(description)) == expected


@pytest.mark.parametrize("status", ["5GHz/60GHz", "5 and 60 GHz"])
def test_a_status_with_two_bands_gives_two_radios(status):
    result = geojson(line(A, B, status=status))
    assert [link.budget.frequency_hz for link in result.links] == [5e9, 60e9]
    assert "did not use" not in result.notes


def test_a_folder_gives_its_band_only_if_it_names_one():
    def in_folder(name):
        path = "<LineString><coordinates>7.2,46.1 7.25,46.13</coordinates></LineString>"
        text = f"<kml><Folder><name>{name}</name><Placemark>{path}</Placemark></Folder></kml>"
        return imported("map.kml", text)

    one, two = in_folder("60GHz links"), in_folder("5GHz and 60GHz links")
    assert one.links[0].budget.frequency_hz == 60e9
    assert "did not use" not in one.notes
    assert not two.links[0].budget
    assert "--frequency: 5GHz and 60GHz links" in two.notes


def test_what_a_map_has_beside_points_and_lines_is_named():
    notes = imported(
        "map.kml",
        with_placemark(
            "<Placemark><name>Cover</name><Polygon/></Placemark><GroundOverlay/>"
            "<Placemark><name>Memo</name></Placemark>"
            "<NetworkLink><Link><href>other.kml</href></Link></NetworkLink>"
        ),
    ).notes
    for said in ("Polygon of 1 placemark: Cover", "GroundOverlay", "geometry: Memo", "other.kml"):
        assert said in notes


def test_a_line_through_named_points_is_a_link_for_each_hop():
    result = geojson(*POINTS, line(A, B, C, A, name="ring", frequency_ghz=18, length_km=16.4))
    assert_ring(result, ("ring.1", "ring.2", "ring.3"), polarized=False, ghz=(18, 18, 18))
    parts = geojson(*POINTS, feature("MultiLineString", [[A, B], [B, A], [C, A]]))
    assert ends(parts) == [("Alder", "Birch"), ("Cedar", "Alder")]


def test_a_bend_a_profile_and_an_outline_make_no_sites():
    profile = [[7.2 + 0.005 * i, 46.1 + 0.003 * i] for i in range(11)]
    result = geojson(
        *POINTS,
        feature("Point", profile[5], name="Beneath"),
        line(*profile),
        line(B, [7.3, 46.2], C, name="Road"),
        line([7, 46], [7, 47], [8, 47], [7, 46], name="Fence"),
    )
    assert ends(result) == [("Alder", "Birch"), ("Birch", "Cedar")]
    assert "named point on it: Road" in result.notes
    assert "in one place: Fence" in result.notes


@pytest.mark.parametrize("points", [POINTS, []])
def test_a_line_that_is_drawn_backwards_is_turned_to_its_names(points):
    result = geojson(
        *points,
        line(B, A, site_a="Alder", site_b="Birch", frequency=23),
        line(B, C, site_a="Birch", site_b="Cedar", frequency=18),
        line(A, C, site_a="Cedar", site_b="Alder", frequency=15),
    )
    assert_ring(result, None, polarized=False)
    assert "turned 2 lines" in result.notes


def test_names_that_contradict_a_line_stop_the_import_or_are_noted():
    wrong = line(A, C, site_a="Alder", site_b="Birch")
    with pytest.raises(testbed.BadInput, match=r"feature 4: its 'site_b' is 'Birch'.* 5,01\d m"):
        geojson(*POINTS, wrong)
    drawn = geojson(*POINTS, wrong, columns=["ignore=site_a", "ignore=site_b"])
    assert ends(drawn) == [("Alder", "Cedar")]
    assert "feature 4" in geojson(*POINTS, wrong, line(A, B), skip_invalid=True).notes
    assert (
        "other points: Alder to Birch" in geojson(*POINTS, line(A, C, name="Alder to Birch")).notes
    )


def test_an_attribute_is_not_taken_for_what_it_is_not():
    points = [
        feature("Point", place, name=name, id=0, location="roof", x=1, y=2)
        for name, place in zip(SITES, (A, B, C), strict=True)
    ]
    result = geojson(
        *points, line(A, B, source="survey", speed="fast"), line(B, C, source="survey")
    )
    assert ends(result) == [("Alder", "Birch"), ("Birch", "Cedar")]
    assert "id, location, x, y" in result.notes
    assert "source, speed" in result.notes


def test_a_feature_with_no_geometry_is_a_row():
    result = geojson(
        *POINTS[:2],
        feature(None, None, name="Cedar", lat=46.09, lon=7.28),
        feature(None, None, site_a="Alder", site_b="Cedar", type="5 GHz"),
    )
    assert result.network.length_m("Alder-Cedar") == pytest.approx(6268, abs=10)
    assert result.links[0].budget.frequency_hz == 5e9


def test_a_map_supplies_the_sites_of_a_table():
    table = "link,from,to,freq\nL1,Alder,Birch,23\nL2,Birch,Cedar,18\nL3,Cedar,Alder,15\n"
    sequence = written("sites", "\n".join(map(json.dumps, POINTS)))
    for sites in ("links.kml", sequence):
        assert_ring(imported("links.csv", table, sites=sites), polarized=False)


def test_only_degrees_are_read():
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
    assert geojson(line(A, B), crs=crs).sizes == (2, 1)
    with pytest.raises(testbed.BadInput, match=r"crs is 'EPSG:2056'.*WGS 84"):
        geojson(line(A, B), crs={"type": "name", "properties": {"name": "EPSG:2056"}})
    with pytest.raises(testbed.BadInput, match=r"feature 1: .*WGS 84"):
        geojson(line([2600000, 1200000], [2601000, 1200000]))
    with pytest.raises(testbed.BadInput, match=r"placemark 1 \('Alder'\): '7,2,46,1,30'"):
        imported("map.kml", KML.replace("7.2,46.1,30", "7,2,46,1,30"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (packed({"doc.kml": '<!DOCTYPE a [<!ENTITY b "c">]><kml/>'}), "entities is refused"),
        (packed({"doc.kml": KML})[:-30], "not a KMZ"),
        (packed({"links.shp": ""}), "holds 'links.shp'.*GeoJSON"),
        ("<kml><NetworkLink><Url><href>a.kml</href></Url></NetworkLink></kml>", "followed.*a.kml"),
        (json.dumps(POINTS), "no line.*--sites"),
        ("<kml>" + "<Folder>" * 1000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_a_map_that_cannot_be_read_says_why(content, message):
    with pytest.raises(testbed.BadInput, match=message):
        imported("map", content)


def test_a_kmz_that_expands_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(kml_reader, "MAX_BYTES", 1 << 20)
    with pytest.raises(testbed.BadInput, match="more than the limit of 1 MiB"):
        imported("map.kmz", packed({"doc.kml": KML + " " * (1 << 20)}))


@settings(max_examples=15)
@given(
    st.lists(
        st.text("aéß<&:{#", max_size=5).map("n{}".format), min_size=2, max_size=5, unique=True
    ),
    st.floats(-80, 80).filter(lambda lat: abs(lat) > 1),
    st.floats(-170, 170),
)
def test_a_chain_comes_back_alike_from_kml_and_geojson(names, lat, lon):
    places = [[lon + i / 50, lat + i % 2 / 50] for i in range(len(names))]
    texts = [f"{x!r},{y!r}" for x, y in places]
    marks = "".join(
        f"<Placemark><name>{escape(name)}</name><Point><coordinates>{text}</coordinates></Point>"
        "</Placemark>"
        for name, text in zip(names, texts, strict=True)
    )
    path = f"<LineString><coordinates>{' '.join(texts)}</coordinates></LineString>"
    first = imported("a", f"<kml>{marks}<Placemark>{path}</Placemark></kml>")
    points = [feature("Point", x, name=name) for name, x in zip(names, places, strict=True)]
    assert first.network == geojson(*points, line(*places)).network
    assert ends(first) == list(pairwise(names))
