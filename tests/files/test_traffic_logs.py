"""Operators' logs, made here from a known profile and saved in many ways."""

import gzip

import numpy as np
import pandas as pd
import pytest

import cranopt
from cranopt import InputError, load_traffic
from cranopt.files.foreign.traffic import loading

PROFILE = 0.55 + 0.45 * np.cos((np.arange(24) - 20) * np.pi / 12)
HOURS = pd.date_range("2024-05-13", periods=72, freq="h")  # from a Monday
LOG = pd.DataFrame({"time": HOURS, "volume_gb": 37 * np.tile(PROFILE, 3)})
CELLS = pd.concat(
    [LOG.assign(cell="A"), LOG.assign(cell="B", volume_gb=np.roll(LOG["volume_gb"], 6))]
)
AREA = cranopt.scenarios.Area.from_map(
    np.eye(2) + 0.1, users=3, antennas=4, noise_w=0.1, station_names=["B", "A"]
)


@pytest.fixture
def load(tmp_path):
    def load(table, network=None, saving=None, **options):
        table.to_csv(tmp_path / "log.csv", index=False, **saving or {})
        return load_traffic(tmp_path / "log.csv", network, **options)

    return load


def assert_profile(traffic, profile=PROFILE):
    assert traffic.start_h.tolist() == list(range(len(profile)))
    np.testing.assert_allclose(traffic.shares, profile, atol=1e-9)


@pytest.mark.parametrize(
    "saving",
    [
        {},
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M", "encoding": "cp1252"},
        {"sep": "\t", "encoding": "utf-16", "date_format": "%m/%d/%Y %I:%M %p"},
        {"sep": "|", "encoding": "utf-8-sig", "date_format": "%Y-%m-%dT%H:%M:%SZ"},
        {"date_format": "%d %b %Y %H:%M", "lineterminator": "\r\n", "quoting": 1},
    ],
)
def test_every_way_of_saving_gives_the_mean_day(load, saving):
    assert_profile(load(LOG, saving=saving))


@pytest.mark.parametrize(
    "table",
    [
        LOG.assign(time=(HOURS - pd.Timestamp(0)) // pd.Timedelta("1s")),
        LOG.assign(time=(HOURS - pd.Timestamp(0)) // pd.Timedelta("1ms")),
        pd.DataFrame({"date": HOURS.date, "hour": HOURS.hour, "erlang": LOG["volume_gb"]}),
        LOG.sample(frac=1, random_state=0),
        LOG.drop(index=[5, 40]),
        LOG.assign(tariff=np.tile([0.2, 0.3], 36)),
    ],
    ids=["seconds", "milliseconds", "two columns", "shuffled", "gaps", "a tariff"],
)
def test_every_layout_gives_it_too(load, table):
    assert_profile(load(table))


def test_a_gzipped_log(tmp_path):
    (tmp_path / "log.gz").write_bytes(gzip.compress(LOG.to_csv(index=False).encode()))
    assert_profile(load_traffic(tmp_path / "log.gz"))


def test_minutes_are_gathered_into_slots(load):
    minutes = pd.date_range("2024-05-13", periods=1440, freq="min")
    assert_profile(load(pd.DataFrame({"time": minutes, "mb": PROFILE.repeat(60) * 9}), slot_min=60))


def test_the_clock_on_the_wall_counts_when_it_changes(load):
    local = pd.date_range("2024-10-26", "2024-10-28 23:00", freq="h", tz="Europe/Berlin")
    table = pd.DataFrame({"time": local, "gb": 5 * PROFILE[local.hour]})
    assert len(table) == 73
    assert_profile(load(table))
    assert_profile(load(table.assign(time=local.tz_convert("UTC")), zone="Europe/Berlin"))


def test_a_percentile_of_the_days(load):
    busier = LOG.assign(volume_gb=LOG["volume_gb"] + 37 * (HOURS[3] == HOURS))
    highest = PROFILE + (np.arange(24) == 3)
    assert_profile(load(busier, percentile=100), highest / highest.max())
    assert_profile(load(busier, percentile=50))


def test_a_week_starts_on_monday(load):
    hours = pd.date_range("2024-05-15", periods=336, freq="h")
    table = pd.DataFrame(
        {"time": hours, "gb": 8 * PROFILE[hours.hour] / (1 + (hours.day_of_week > 4))}
    )
    assert_profile(load(table, week=True), np.r_[np.tile(PROFILE, 5), np.tile(PROFILE, 2) / 2])


def test_cells_move_an_areas_demand_by_name(load):
    traffic = load(CELLS, AREA)
    assert dict(zip(traffic.cells, traffic.shares.argmax(0), strict=True)) == {"A": 20, "B": 2}
    both = PROFILE + np.roll(PROFILE, 6)
    np.testing.assert_allclose(traffic.shares @ traffic.cell_weights, both / both.max())


@pytest.mark.parametrize("spelling", ["a", "A.", "\uff21"])
def test_another_spelling_is_the_same_cell(load, spelling):
    table = CELLS.reset_index(drop=True)
    table.loc[5, "cell"] = spelling
    assert load(table).cells == ("A", "B")
    np.testing.assert_allclose(load(table).shares, load(CELLS).shares)
    assert len(load(CELLS.replace({"cell": {"B": "a"}})).cells) == 2


def test_what_was_read_is_said(load):
    words = str(load(LOG.drop(index=[5, 40])).record)
    assert all(part in words for part in ("volume_gb", "time", "2024-05-13", "37", "20:00"))


def test_prices_and_carbon_are_read_beside_the_traffic(load):
    table = LOG.assign(eur=np.tile(np.arange(24) / 100, 3), grams=300)
    traffic = load(table, value_column="volume_gb", price_column="eur")
    assert_profile(traffic)
    np.testing.assert_allclose(traffic.price_per_kwh, np.arange(24) / 100)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (LOG.assign(calls=np.arange(72) % 7 + 2), {}, "volume_gb.*calls.*--value-column"),
        (LOG, {"value_column": "volum"}, "volume_gb"),
        (pd.concat([LOG, LOG.assign(volume_gb=3)]), {}, "repeat"),
        (LOG.assign(volume_gb=-LOG["volume_gb"]), {}, "negative|below"),
        (LOG, {"week": True}, "between Wed 23:00 and Mon 00:00"),
        (LOG, {"zone": "Mars/Olympus"}, "zone"),
    ],
)
def test_a_reading_in_doubt_is_refused_with_the_cause(load, table, options, words):
    with pytest.raises(InputError, match=f"(?s){words}"):
        load(table, **options)


def test_a_log_past_the_limit_is_refused(load, monkeypatch):
    monkeypatch.setattr(loading, "TRAFFIC_LOG", loading.TRAFFIC_LOG._replace(size_bytes=500))
    with pytest.raises(InputError, match="limit"):
        load(LOG)


def test_a_first_row_without_a_reading_is_not_taken_for_the_header(load):
    table = CELLS[["time", "cell", "volume_gb"]].astype({"volume_gb": object})
    table.iloc[0, 2] = None
    traffic = load(table)
    assert traffic.cells == ("A", "B") and "traffic: 'volume_gb'" in str(traffic.record)
    table.iloc[0, 2] = "about 57"
    with pytest.raises(InputError, match=r"line 2.*about 57"):
        load(table)
