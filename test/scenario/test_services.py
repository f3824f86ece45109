"""Files as market and weather services, and other programs, write them."""

import json
import struct
import zlib
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
import yaml
from examples import ROOM, cctmpc, scenario_of
from scipy.io import savemat

from cctmpc_ros.bags.reader import BagWriter, read_bag, typestore
from cctmpc_ros.errors import InputError
from cctmpc_ros.scenario import parse_scenario
from cctmpc_ros.scenario._forecast_section import read_forecast
from cctmpc_ros.scenario.csv_file import read_samples
from cctmpc_ros.scenario.dates import parse_moment
from cctmpc_ros.scenario.matrix_file import read_matrix

FIRST = datetime(2025, 1, 2, tzinfo=timezone.utc)
TIMES = [FIRST + timedelta(hours=hour) for hour in range(25)]
TEXTS, EPOCHS = [t.isoformat() for t in TIMES], [int(t.timestamp()) for t in TIMES]
VALUES = [(7 * hour % 24) - 3.5 for hour in range(24)]
ROWS = range(24)
ANSWERS = {
    "records": [{"time": TEXTS[k], "price": VALUES[k]} for k in ROWS],
    "milliseconds": {
        "object": "list",
        "data": [
            {"start_timestamp": 1000 * EPOCHS[k], "end_timestamp": 1000 * EPOCHS[k + 1]}
            | {"marketprice": VALUES[k], "unit": "Eur/MWh"}
            for k in ROWS
        ],
    },
    "newest first": {
        "count": 24,
        "results": [
            {"value": str(VALUES[k]), "valid_to": TEXTS[k + 1], "valid_from": TEXTS[k]}
            | {"createdAt": TEXTS[0], "method": None}
            for k in reversed(ROWS)
        ],
    },
    "columns": {
        "latitude": 52.5,
        "hourly": {"temperature": [*VALUES, None], "time": TEXTS},
        "daily": {"time": ["2025-01-02", "2025-01-03"], "most": [1, 2]},
    },
    "seconds": {"unix_seconds": EPOCHS[:24], "cost": VALUES, "license": "none"},
    "pairs": {"meta": {"version": 1}, "series": [[1000 * EPOCHS[k], VALUES[k]] for k in ROWS]},
    "by time": {"result": {"watts": dict(zip(TEXTS, VALUES, strict=False))}},
    "nested": {
        "geometry": {"coordinates": [10.1, 59.9, 3]},
        "properties": {
            "series": [{"time": TEXTS[k], "data": {"now": {"air": VALUES[k]}}} for k in ROWS]
        },
    },
    "by day": {
        "days": [
            {"date": "2025-01-02", "hour": [{"dt": EPOCHS[k], "c": VALUES[k]} for k in half]}
            for half in (range(12), range(12, 24))
        ]
    },
    "two clocks": [
        {"HourUTC": TEXTS[k][:19], "HourLocal": TEXTS[k + 1][:19], "area": "N", "eur": VALUES[k]}
        for k in ROWS
    ],
}
SAVINGS = {
    "plain": lambda data: json.dumps(data).encode(),
    "windows": lambda data: json.dumps(data, indent=2).replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda data: json.dumps(data, indent="\t", sort_keys=True).encode("utf-16"),
}


def written(folder, data, name="answer.json"):
    (folder / name).write_bytes(data if isinstance(data, bytes) else json.dumps(data).encode())
    return folder / name


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("answer", ANSWERS)
def test_a_services_answer_gives_its_values_and_its_time(tmp_path, answer, saving):
    path = written(tmp_path, SAVINGS[saving](ANSWERS[answer]))
    assert read_samples(path, ["u"], 24, sample_time=3600, held=True).ravel().tolist() == VALUES
    found = read_forecast(path, ("d",), 3600)
    assert (found.rows.ravel().tolist(), found.begins.timestamp()) == (VALUES, EPOCHS[0])


def test_lines_of_json_and_a_plain_list_are_read(tmp_path):
    lines = "\n".join(map(json.dumps, ANSWERS["records"])).encode()
    for data in (lines, VALUES, {"prices": VALUES}):
        assert read_samples(written(tmp_path, data), ["u"], 24).ravel().tolist() == VALUES


def test_only_a_real_choice_is_asked_for(tmp_path):
    later = [{"time": TEXTS[k], "price": 0.5, "tax": k} for k in ROWS]
    path = written(tmp_path, {"homes": [{"today": ANSWERS["records"], "tomorrow": later}]})
    with pytest.raises(InputError, match=r"records, among homes.today \(24 rows\), homes.tomorrow"):
        read_samples(path, ["u"])
    assert read_samples(path, ["u"], records="today").ravel().tolist() == VALUES
    assert read_samples(path, ["u"], columns=["tax"]).ravel().tolist() == list(ROWS)
    with pytest.raises(InputError, match=r"choose with columns, among 2 \(price\), 3 \(tax\)"):
        read_samples(path, ["u"], records="tomorrow")


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (b"[" * 10**6, "levels of nesting"),
        (b"[" + b"1," * 2**21 + b"1]", "limit of 4 MiB"),
        (b"[" + b"1," * 200_000 + b"1]", "too many samples"),
        (b'{"data": [1, 2', "not valid JSON, at 1:15"),
        (b"", "not valid JSON"),
        (b'{"error": "no key"}', "found none"),
        (b'{"2025-01-01": 1, "2025-01-01": 2}', "given twice"),
        (
            [row | {"price": None} if k == 3 else row for k, row in enumerate(ANSWERS["records"])],
            "record 4",
        ),
        (ANSWERS["records"][:3] + ANSWERS["records"][4:], "03:00 is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_answer_is_refused_with_its_cause(tmp_path, data, text):
    with pytest.raises(InputError, match=text):
        read_samples(written(tmp_path, data), ["u"], sample_time=3600)


@pytest.mark.parametrize(
    ("zone", "hours"),
    [
        ("UTC+1", 1),
        ("GMT+0100", 1),
        ("GMT+01:00", 1),
        ("UTC-5", -5),
        ("utc+5:30", 5.5),
        ("UTC+10", 10),
        ("GMT+0530", 5.5),
    ],
)
def test_an_offset_from_utc_keeps_its_sign(tmp_path, zone, hours):
    noon = EPOCHS[12] - 3600 * hours
    for text in (f"2025-01-02 12:00 {zone}", f"Thu Jan 02 2025 12:00:00 {zone} (Somewhere)"):
        assert parse_moment(text).timestamp() == noon
    for title, cell in (("time", f" {zone}"), ("time", f" ({zone})"), (f"time ({zone})", "")):
        text = f"{title},d\n" + "".join(f"2025-01-02 {h}:00{cell},{h}\n" for h in (12, 13, 14))
        found = read_forecast(written(tmp_path, text.encode(), "a.csv"), ("d",), 3600)
        assert found.begins.timestamp() == noon


@pytest.mark.parametrize(("form", "day"), [("%m/%d/%Y", 1), ("%d/%m/%Y", 31), ("%Y-%m-%d", None)])
def test_start_is_read_as_the_file_is(tmp_path, form, day):
    days = (datetime(2025, 1, 1) + timedelta(days=k) for k in range(40))
    text = "date,u\n" + "".join(f"{each:{form}},{k}\n" for k, each in enumerate(days))
    path, options = written(tmp_path, text.encode(), "a.csv"), {"start": "01/02/2025", "held": True}
    if day is None:
        with pytest.raises(InputError, match="day first or month first"):
            read_samples(path, ["u"], 2, sample_time=86400, **options)
    else:
        assert read_samples(path, ["u"], 2, sample_time=86400, **options)[0] == day


def test_a_matrix_is_read_from_beside_an_object(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat(tmp_path / "a.mat", {"A": np.eye(2)}, do_compression=True)
    plain = (tmp_path / "a.mat").read_bytes()
    # An object's header has flags and three names, but no shape.
    names = b"".join(element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    body = element(6, struct.pack("<II", 17, 0)) + names + element(14, b"")
    packed = zlib.compress(element(14, body))
    path = written(
        tmp_path, plain[:128] + struct.pack("<II", 15, len(packed)) + packed + plain[128:], "b.mat"
    )
    assert read_matrix(path, "A").tolist() == [[1, 0], [0, 1]]
    with pytest.raises(InputError, match=r"objects cannot be read.*ssdata.*among A"):
        read_matrix(path, "sys")


def test_a_bag_is_read_though_its_metadata_has_another_qos(tmp_path):
    kind, bag = "std_msgs/msg/String", BagWriter(tmp_path / "bag")
    bag.add_topic("/topic", kind, depth=5, latched=False)
    bag.write("/topic", 1, bytes(typestore().serialize_cdr(typestore().types[kind]("a"), kind)))
    bag.close()
    metadata = tmp_path / "bag/metadata.yaml"
    data = yaml.safe_load(metadata.read_text())
    topic = data["rosbag2_bagfile_information"]["topics_with_message_count"][0]["topic_metadata"]
    topic["offered_qos_profiles"] = ""
    metadata.write_text(yaml.safe_dump(data))
    assert [each.data for each in read_bag(tmp_path / "bag", {kind}).messages("/topic")] == ["a"]


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        ([1, 2], [1] * 12 + [2] * 12),
        (list(range(48)), list(range(48))),
        ({"samples": list(range(96)), "step": 900}, np.arange(24) * 4 + 1.5),
        ({"file": "days.csv"}, [*range(60), *range(36, 48)]),
        ({"file": "days.csv", "start": "2025-01-02 05:00"}, range(5, 29)),
        ({"file": "days.csv", "periods": 2, "scale": 2}, range(0, 96, 2)),
    ],
)
def test_a_scenarios_forecast_has_a_row_a_tick_for_whole_periods(tmp_path, signal, expected):
    rows = "".join(f"{EPOCHS[0] + 3600 * k};{k}\n" for k in range(60))
    (tmp_path / "days.csv").write_text(f"time;outdoor\n{rows}")
    changes = {"model.known_inputs.forecast": signal}
    scenario = parse_scenario(json.dumps(ROOM), str(tmp_path / "room.yaml"), changes)
    np.testing.assert_allclose(10 * scenario.system.periodic_offset.ravel(), list(expected))
    again = scenario_of(scenario.document)
    np.testing.assert_array_equal(again.system.periodic_offset, scenario.system.periodic_offset)


def test_periodic_offset_takes_a_file(tmp_path):
    offset = {"file": str(written(tmp_path, ANSWERS["records"])), "scale": 0.01}
    scenario = scenario_of(ROOM, model__known_inputs=None, model__periodic_offset=offset)
    np.testing.assert_allclose(100 * scenario.system.periodic_offset.ravel(), VALUES)


def test_a_battery_is_not_blamed_and_no_bar_goes_to_a_pipe(tmp_path):
    assert "both on" not in cctmpc("check", "battery").stdout
    assert "tick/s" not in cctmpc("simulate", "battery", "--steps", 3, "--out", tmp_path).stderr
