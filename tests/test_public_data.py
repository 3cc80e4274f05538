"""The way from the public downloads to the files that tests and benchmarks read."""

import pytest

import testbed
from benchmarks.public_data import CONVERSIONS, convert
from tests.support import ROOT, shared


def test_the_manual_names_every_download_and_a_missing_one_is_said_so(tmp_path):
    page = (ROOT / "docs/data.md").read_text()
    assert [each for each in CONVERSIONS if each.rpartition("/")[2] not in page] == []
    assert list(convert(tmp_path)) == [f"not downloaded: {tmp_path / each}" for each in CONVERSIONS]


def converted(folder, download):
    (folder / download).parent.mkdir(parents=True)
    (folder / download).symlink_to(shared(download))
    return list(convert(folder))


@pytest.mark.parametrize(
    ("download", "count"),
    [("openMRG_cmls_20150827_12hours.nc", 3), ("openMRG_Radar_180minutes.nc", 2)],
)
def test_openmrg_gives_the_tables_of_the_published_figures(tmp_path, download, count):
    converted(tmp_path, f"data/cml/netcdf/{download}")
    tables = list(tmp_path.glob("data/cml/*.csv"))
    assert len(tables) == count
    for table in tables:
        assert table.read_bytes() == shared(f"data/cml/{table.name}").read_bytes()


def test_openrainer_gives_the_apennine_storm_and_replaces_no_file(tmp_path):
    storm = "scenarios/apennine-storm.yaml"
    converted(tmp_path, "data/cml/netcdf/openrainer_cml_8d.nc")
    for name in ("links", "rsl_dbm", "tsl_dbm"):
        table = f"data/cml/openrainer_{name}.csv"
        assert (tmp_path / table).read_bytes() == shared(table).read_bytes()
    ours, theirs = testbed.load(tmp_path / storm), testbed.load(shared(storm))
    for part in ("network", "services", "script", "planner", "duration_s"):
        assert getattr(ours, part) == getattr(theirs, part)
    (tmp_path / storm).write_text("edited")
    assert f"kept: {tmp_path / storm}" in convert(tmp_path)
    assert (tmp_path / storm).read_text() == "edited"
