"""Operators' logs, made here from a known profile and saved in many ways."""

import gzip

import numpy as np
import pandas as pd
import pytest

import cranopt
from cranopt import InputError, load_traffic
from cranopt.files.foreign.tables import source
from cranopt.files.foreign.traffic import load_readings, loading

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


def test_lines_are_counted_through_comments_and_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 700)
    lines = LOG.to_csv(index=False).splitlines()
    lines[30:30] = ["# restarted, at last", "", lines[0], ",", "-----"]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    assert_profile(load_traffic(tmp_path / "log.csv"))
    lines[60] += "x"
    (tmp_path / "log.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match="line 61: 'volume_gb'"):
        load_traffic(tmp_path / "log.csv")


@pytest.mark.parametrize("absent", [False, True], ids=["empty cells", "absent rows"])
def test_a_cell_that_is_off_at_night_carries_nothing_then(load, caplog, absent):
    night = HOURS.hour < 6
    upper = LOG.assign(cell="B", volume_gb=LOG["volume_gb"].mask(night))
    table = pd.concat([LOG.assign(cell="A"), upper.dropna() if absent else upper])
    off = np.where(night[:24], 0, PROFILE)
    np.testing.assert_allclose(load(table, gaps="zero").shares[:, 1], off)
    held = np.where(night[:24], PROFILE[23], PROFILE)
    np.testing.assert_allclose(load(table, gaps="hold").shares[:, 1], held)
    assert not caplog.text
    np.testing.assert_allclose(load(table).overall, (PROFILE + off) / 2)
    assert "--gaps" in caplog.text


def test_a_gap_on_one_day_counts_as_zero_only_on_request(load):
    table = CELLS.reset_index(drop=True).drop(index=3)
    assert load(table).shares[3, 0] == pytest.approx(PROFILE[3])
    assert load(table, gaps="zero").shares[3, 0] == pytest.approx(PROFILE[3] * 2 / 3)
    assert load(table, gaps="zero", percentile=25).shares[3, 0] == pytest.approx(PROFILE[3] / 2)


def test_a_few_words_among_the_numbers_are_counted_as_gaps(load):
    table = LOG.astype({"volume_gb": object})
    table.loc[[0, 30], "volume_gb"] = ["NIL", "/0"]
    traffic = load(table)
    assert_profile(traffic)
    assert traffic.record.gaps == 2 and "line 2: 'volume_gb' is 'NIL'" in str(traffic.record)
    table.loc[48:, "volume_gb"] = "NIL"
    with pytest.raises(InputError, match=r"26 cells in all.*--gaps"):
        load(table)


@pytest.mark.parametrize("footer", ["Total 72 Records", "(72 rows)", "Records,72,", "End"])
@pytest.mark.parametrize("end", ["", "\n\n"])
def test_a_count_of_records_at_the_end_is_left_out(tmp_path, footer, end):
    (tmp_path / "log.csv").write_text(f"{LOG.assign(cell='A').to_csv(index=False)}{footer}{end}")
    traffic = load_traffic(tmp_path / "log.csv")
    assert_profile(traffic)
    assert f"left out line 74, {footer!r}" in str(traffic.record)


@pytest.mark.parametrize("title", ["time", "Zeitpunkt"])
@pytest.mark.parametrize("form", ["%Y.%m.%d_%H.%M.%S", "%Hh%M/%j/%Y"])
def test_a_time_format_reads_what_is_otherwise_shown_and_refused(load, title, form):
    table = LOG.rename(columns={"time": title})
    saving = {"date_format": form}
    with pytest.raises(InputError, match=f"line 2: .*'{HOURS[0]:{form}}'.*--time-format"):
        load(table, saving=saving)
    assert_profile(load(table, saving=saving, time_format=form))
    with pytest.raises(InputError, match=r"line 2: .* does not fit --time-format"):
        load(table, saving=saving, time_format="%d %H")


def test_a_time_format_may_cover_the_clock_alone_or_two_columns(load):
    table = pd.DataFrame(
        {"date": HOURS.date, "at": HOURS.strftime("%H_%M"), "gb": LOG["volume_gb"]}
    )
    for form in ("%H_%M", "%Y-%m-%d %H_%M"):
        traffic = load(table, time_format=form)
        assert_profile(traffic)
        assert traffic.record.days == 3


def test_where_keeps_one_band(load):
    table = pd.concat([LOG.assign(band=800), LOG.assign(band=2600, volume_gb=1)])
    assert_profile(load(table, where={"band": "800"}))
    with pytest.raises(InputError, match="no row meets --where band=900"):
        load(table, where={"band": 900})


def test_percentages_without_a_sign_are_warned_of_or_named(load, caplog):
    shares = CELLS.assign(load=CELLS["volume_gb"] / 40).drop(columns="volume_gb")
    percent = shares.assign(load=100 * shares["load"])
    np.testing.assert_allclose(load(percent, unit="percent").shares, load(shares).shares)
    assert not caplog.text
    load(percent)
    assert "--traffic-unit percent" in caplog.text


def test_a_row_for_each_day_gives_each_weekdays_mean(load):
    days = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun", "Mon"]
    table = pd.DataFrame({"weekday": days, "00:00": [10, *[50] * 6, 30], "08:00": 80, "16:00": 200})
    assert load(table, week=True).shares[:4].tolist() == [0.1, 0.4, 1, 0.25]


def test_a_last_row_with_a_gap_is_no_footer(load):
    table = pd.DataFrame({"cell": ["A", "B"], "00:00": 10, "08:00": 80, "16:00": [200, "NIL"]})
    assert load(table).cells == ("A", "B")


def test_a_row_of_steps_for_each_cell(tmp_path):
    np.savetxt(tmp_path / "t", np.c_[[101, 205], [200 * PROFILE, 400 * PROFILE]], "%.9g")
    traffic = load_traffic(tmp_path / "t", step_min=60)
    assert traffic.cells == ("101", "205")
    np.testing.assert_allclose(traffic.overall, PROFILE)


def test_a_log_that_matches_no_station_is_warned_of(load, caplog):
    load(CELLS, AREA)
    assert not caplog.text
    load(CELLS.replace({"cell": {"A": "C", "B": "D"}}), AREA)
    assert "--column id=TITLE" in caplog.text


@pytest.fixture
def readings(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "log.csv", index=False)
        return load_readings(tmp_path / "log.csv", **options)

    return read


def test_readings_keep_their_days_their_unit_and_their_gaps(readings):
    table = CELLS.reset_index(drop=True).drop(index=27)
    wanted = table.pivot(index="time", columns="cell", values="volume_gb")
    for layout in (table, wanted.reset_index()):
        found = readings(layout)
        np.testing.assert_allclose(found.values, wanted.to_numpy().reshape(3, 24, 2))
        assert (found.cells, found.weekday.tolist()) == (("A", "B"), [0, 1, 2])
    assert readings(table, gaps="zero").values[1, 3, 0] == 0
    assert readings(table, gaps="hold").values[1, 3, 0] == found.values[1, 2, 0]
    halves = readings(LOG.assign(cell="A"), slot_min=720)
    np.testing.assert_allclose(halves.values[2, :, 0], 37 * PROFILE.reshape(2, 12).mean(1))
    assert (halves.cells, halves.duration_h.tolist()) == (("A",), [12, 12])


def test_readings_of_a_schedule(readings):
    table = pd.DataFrame(
        {"id": ["A", "007"], "latitude": 48.1, "00:00": [1, 0], "06:30": 1, "22:00": [0, 1]}
    )
    found = readings(table)
    assert (found.cells, found.start_h.tolist()) == (("A", "007"), [0, 6.5, 22])
    assert found.values.tolist() == [[[1, 0], [1, 1], [0, 1]]]


@pytest.mark.parametrize(
    ("title", "peak", "unit", "wanted"),
    [
        ("load", 0.8, None, 0.8),
        ("load", 80, None, 0.8),
        ("load %", 0.8, "percent", 0.008),
        ("load %", 0.8, None, "none is above 1.*--traffic-unit"),
        ("load", 1.1, None, "mostly below 1.*--traffic-unit"),
        ("dl_gb", 80, None, "volume"),
        ("L.ChMeas.PRB.DL.Used.Avg", 80, None, "like a count"),
        ("RRU.PrbUsedDl", 80, None, "like a count"),
        ("RRU.PrbUsedDl", 80, "percent", 0.8),
        ("DL PRB Utilization", 80, None, 0.8),
        ("load", 800, None, "a percent is at most 100"),
    ],
)
def test_readings_as_shares(readings, title, peak, unit, wanted):
    found = readings(pd.DataFrame({"time": HOURS[:24], title: peak * PROFILE}), unit=unit)
    if isinstance(wanted, str):
        with pytest.raises(InputError, match=wanted):
            found.shares()
    else:
        np.testing.assert_allclose(found.shares().ravel(), wanted * PROFILE)
