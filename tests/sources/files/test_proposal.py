"""Exports of a simulated roof in many layouts: each is read rightly, or asked about."""

import json

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from pvdaemon.errors import InputError
from pvdaemon.sources.files.proposal import propose
from pvdaemon.sources.files.proposal.questions import UndecidedError
from tests.support.made_up_exports import array_power, made_up, misreading
from tests.support.plants import make_site

SITE = make_site()
MINUTES = pd.date_range("2024-06-13", "2024-06-16", freq="min", tz=SITE.timezone, inclusive="left")
TIMES = MINUTES[::15]
CLOCK = TIMES.strftime("%Y-%m-%d %H:%M")


def watts(kw, azimuth):
    clouds = 0.95 + 0.05 * np.sin(np.arange(len(MINUTES)) / 47)
    share = array_power(MINUTES.tz_convert("UTC"), 45.5, 9.2, azimuth, clouds)
    return (1000 * kw * share).reshape(-1, 15).mean(axis=1).round(1)


A, B = watts(6, 150), watts(4, 230)
PV = A + B
LOAD = 450 + 150 * np.sin(np.arange(len(PV)))
BATTERY = np.clip(LOAD - PV, -2500, 600).round(1)
COUNTED = 8000 + np.r_[0, PV.cumsum()[:-1]] / 4000
DAYS = TIMES[::96].strftime("%Y-%m-%d")
ISO = [time.isoformat() for time in TIMES]


def csv(columns, **style):
    pairs = columns.items() if isinstance(columns, dict) else columns
    frame = pd.concat([pd.Series(np.broadcast_to(v, len(PV)), name=k) for k, v in pairs], axis=1)
    return frame.to_csv(index=False, float_format="%.3f", **style)


def wide(**columns):
    return csv({"Time": CLOCK, **columns})


def long(series, heading="value", **fixed):
    tables = [
        csv({"Time": CLOCK, "sensor": name, heading: v, **fixed}) for name, v in series.items()
    ]
    return tables[0] + "".join(table.partition("\n")[2] for table in tables[1:])


def staggered(**keys):
    """Two inverters' rows in turn, the second's some seconds later."""
    tables = [
        pd.DataFrame(
            {"Time": (TIMES + pd.Timedelta(seconds=20 * n)).strftime("%Y-%m-%d %H:%M:%S")}
            | {heading: cells[n] for heading, cells in keys.items()}
            | {"Pac (W)": part}
        )
        for n, part in enumerate((A, B))
    ]
    return pd.concat(tables).sort_values("Time").to_csv(index=False)


def rows(*lines):
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def daily(name, text):
    lines = text.splitlines(keepends=True)
    return {
        name.format(d): lines[0] + "".join(lines[1 + 96 * n : 97 + 96 * n])
        for n, d in enumerate(DAYS)
    }


HOURS = TIMES[:96].strftime("%H:%M")
ENDS = (TIMES + pd.Timedelta(minutes=15)).strftime
BY_DAY = PV.reshape(3, 96)
READ = {
    "a total beside its parts": csv(
        {"Time": CLOCK, "Inv 1 (W)": A, "Inv 2 (W)": B, "Plant (kW)": PV / 1000}
    ),
    "a total with no name": wide(**{"Garage [W]": A, "Barn [W]": B, "Razem [W]": PV}),
    "named roofs": wide(**{"Garage [W]": A, "Barn [W]": B}),
    "a house and its garage": wide(**{"House [W]": A, "Garage [W]": B}),
    "topics": long({"solar/main/power": A, "solar/shed/power": B}),
    "as many inverters as hours": wide(**{f"Inv {n} W": PV / 24 for n in range(1, 25)}),
    "a total among numbered rows": long({"INV1": A, "INV2": B, "Station": PV}, "Power (W)"),
    "a meter among numbered rows": long(
        {"INV1": A, "INV2": B, "M": np.maximum(PV - LOAD, 0)}, "Power (W)"
    ),
    "each device in rows of its own": wide(**{"Inv 1 (W)": A, "Inv 2 (W)": np.nan})
    + csv({"Time": CLOCK + ":07", "a": np.nan, "b": B}, header=False),
    "parts in two units": wide(**{"PV 1 (W)": A, "PV 2 (kW)": B / 1000}),
    "a first part with no number": wide(pv_power=A, pv_2_power=B),
    "strings and their inverter": wide(
        **{"PV1 (W)": 1.04 * A, "PV2 (W)": 1.04 * B, "Active power (W)": PV}
    ),
    "phases alone": wide(**{f"Power L{n} (W)": PV / 3 for n in (1, 2, 3)}),
    "phases and their total": wide(**{f"P L{n} (W)": PV / 3 for n in (1, 2, 3)}, Pac=PV),
    "a power and its counter": wide(**{"Yield (kWh)": COUNTED, "Power (W)": PV}),
    "extremes": wide(**{"Power max (W)": 1.1 * PV, "Power avg (W)": PV, "Power min (W)": 0.9 * PV}),
    "a forecast": wide(**{"Solar forecast (W)": watts(10, 180), "Solar (W)": PV}),
    "amperes": wide(**{"PV current (A)": PV / 1300, "X": PV}),
    "where the sun goes": wide(
        **{
            "Solar to home (W)": np.minimum(PV, LOAD),
            "Solar to grid (W)": np.maximum(PV - LOAD, 0),
            "Solar (W)": PV,
        }
    ),
    "an unknown language": wide(
        **{"Oddana [W]": np.maximum(PV - LOAD, 0), "Magazyn [W]": BATTERY, "Wytworzona [W]": PV}
    ),
    "Chinese": csv({"时间": CLOCK, "用电功率(W)": LOAD, "光伏功率(W)": PV}).encode("gbk"),
    "repeated headings": csv([("Time", CLOCK), ("Pac", A), ("Udc", 400), ("Pac", B), ("Udc", 380)]),
    "sensors in rows": long({"pv_east_power": A, "pv_west_power": B, "battery_power": BATTERY}),
    "a total among the rows": long({"roof": A, "shed": B, "total": PV}, "Power (W)"),
    "numbered devices": long({1: A, 2: B}, "Pac"),
    "a device and a quantity in each row": csv(
        {"Time": CLOCK, "host": "a", "field": "power", "value": A}
    )
    + "".join(
        csv({"Time": CLOCK, "host": h, "field": f, "value": v}, header=False)
        for h, f, v in [
            ("b", "power", B),
            ("a", "voltage", 230 + A / 999),
            ("b", "voltage", 230 + B / 999),
        ]
    ),
    "a status that changes": wide(
        **{"Betrieb": np.where(np.sin(PV) > 0, "MPP", "Derating"), "Pac": PV}
    ),
    "a file for each inverter": daily("east_{}.csv", wide(Pac=A))
    | daily("west_{}.csv", wide(Pac=B)),
    "one export saved twice": {"export.csv": wide(Pac=PV), "export (1).csv": wide(Pac=PV)},
    "a unit that changes between files": daily("{}.csv", wide(**{"PV [W]": PV}))
    | {"2024-06-14.csv": daily("{}.csv", wide(**{"PV [kW]": PV / 1000}))["2024-06-14.csv"]},
    "units in the cells": wide(
        Solar=[f"{w / 1e3:.4f} kW" if w > 999 else f"{w:.1f} W" for w in PV]
    ),
    "words and marks for no reading": wide(
        Pac=np.where(PV > 0, PV.round(1), np.where(TIMES.hour < 9, "Offline", "-9999"))
    ),
    "intervals": csv({"Period": CLOCK + " - " + ENDS("%Y-%m-%d %H:%M"), "PV (W)": PV}),
    "intervals like offsets": csv({"Period": CLOCK + "-" + ENDS("%H:%M"), "PV (W)": PV}),
    "intervals beside a date": csv(
        {
            "Date": TIMES.strftime("%d.%m.%Y"),
            "Slot": TIMES.strftime("%H:%M") + " - " + ENDS("%H:%M"),
            "PV (W)": PV,
        }
    ),
    "the end before the start": csv({"A": ENDS("%Y-%m-%d %H:%M"), "B": CLOCK, "PV (W)": PV}),
    "a date in five columns": csv(
        {name: getattr(TIMES, name.lower()) for name in ("Year", "Month", "Day", "Hour", "Minute")}
        | {"PV (W)": PV}
    ),
    "a date on each day's first row": csv(
        {
            "Date": np.where(np.arange(288) % 96, "", TIMES.strftime("%Y-%m-%d")),
            "Time": TIMES.strftime("%H:%M"),
            "PV (W)": PV,
        }
    ),
    "a date in the name": daily("pv_{}.csv", csv({"Time": ENDS("%H:%M"), "PV (W)": PV})),
    "a date in the title": {
        f"{n}.csv": f"Report for {name}\n{text}"
        for n, (name, text) in enumerate(
            daily("{}", csv({"Time": TIMES.strftime("%H:%M"), "PV (W)": PV})).items()
        )
    },
    "no headings": csv({"t": TIMES.as_unit("s").asi8, "w": PV}, header=False),
    "no headings, with semicolons": csv(
        {"d": TIMES.strftime("%d.%m.%Y"), "t": TIMES.strftime("%H:%M"), "w": PV},
        header=False,
        sep=";",
        decimal=",",
    ),
    "a long preamble": "".join(f"Note {n},see manual\n" for n in range(300)) + "\n" + wide(Pac=PV),
    "daily totals below": wide(**{"PV (W)": PV})
    + rows([], ["Day", "Yield"], *zip(DAYS, [61, 62, 60], strict=True)),
    "a day to a row": rows(
        ["Date", *HOURS, "Total"], *([d, *w / 4000, 60] for d, w in zip(DAYS, BY_DAY, strict=True))
    ).replace("Date", "Energy date"),
    "a day to a row, by number": rows(
        ["Day", "Unit", *(f"Q{n}" for n in range(1, 97))],
        *([d, "W", *w] for d, w in zip(DAYS, BY_DAY, strict=True)),
    ),
    "a day to a column": rows(["Power (W)", *DAYS], *zip(HOURS, *BY_DAY, strict=True)),
    "a sensor to a row": rows(
        ["name", "unit", *ISO], ["pv_a", "W", *A], ["load", "W", *LOAD], ["pv_b", "W", *B]
    ),
    "JSON objects": json.dumps(
        [{"ts": t, "pv": {"power_w": w}} for t, w in zip(ISO, PV, strict=True)]
    ),
    "JSON lines": "".join(
        json.dumps({"ts": t, "solar_w": w}) + "\n" for t, w in zip(ISO, PV, strict=True)
    ),
    "JSON pairs": json.dumps(
        {
            "result": [
                {
                    "metric": {"__name__": "pv_watts", "inverter": n},
                    "values": [[t.timestamp(), str(w)] for t, w in zip(TIMES, v, strict=True)],
                }
                for n, v in (("a", A), ("b", B))
            ]
        }
    ),
    "JSON columns": json.dumps({"data": {"time": ISO, "pv_power": list(PV), "load": list(LOAD)}}),
    "JSON keyed by time": json.dumps(
        {
            "production": dict(zip(ISO, PV, strict=True)),
            "consumption": dict(zip(ISO, LOAD, strict=True)),
            "unit": "W",
        }
    ),
    "a phase's letter after the unit": wide(**{"Energy Wh (A)": PV / 4}),
    "devices with a number alone, whose stamps never meet": staggered(Bus=(11, 12)),
    "strings with no unit beside AC": wide(PV1=A / 0.96, PV2=B / 0.96, AC=PV),
    "cut at midday": wide(Pac=np.where(np.arange(288) < 96 + 50, PV, np.nan)),
    "padded with zeros after midday": csv(
        {"Time": CLOCK, "Pac": np.where(np.arange(288) < 146, PV, 0)}
    ),
}
ASKED = {
    "a hybrid inverter": (wide(**{"AC (W)": PV + BATTERY, "Battery (W)": BATTERY}), "less"),
    "a battery counted the other way": (
        wide(**{"AC (W)": PV + BATTERY, "Battery (W)": -BATTERY}),
        "plus",
    ),
    "a battery in rows": (long({"ac_power": PV + BATTERY, "battery_power": BATTERY}), "less"),
    "equal parts or one power twice": (wide(**{"Garage (W)": PV / 2, "Barn (W)": PV / 2}), " + "),
    "one part as power and one as a counter": (
        wide(**{"Inverter 1 (W)": A, "Inverter 2 (kWh)": 900 + np.r_[0, B.cumsum()[:-1]] / 4000}),
        " + ",
    ),
    "a roof with a misleading name": (wide(**{"Barn (W)": A, "Storage hall (W)": B}), " + "),
    "panels on a battery's charger": (
        wide(**{"PV AC (W)": 0.85 * PV, "PV DC (W)": 0.15 * PV}),
        " + ",
    ),
    "serial numbers alone": (wide(**{"1221-07": A, "1221-93": B}), "All 2"),
    "power or energy": (wide(X=PV / 4), "In Wh"),
    "wrong offsets": (csv({"Time": CLOCK + "Z", "PV (W)": PV}), "local time"),
    "a portal's own clock": (
        csv({"Time": TIMES.tz_convert("+08:00").strftime("%Y-%m-%d %H:%M"), "PV (W)": PV}),
        "+08:00",
    ),
    "stacked tables": (
        rows(["Day", "PV (W)"], *([f"2024-06-0{n}", 5] for n in range(1, 9)), [])
        + wide(**{"PV (W)": PV}),
        "Row 11",
    ),
}


def saved(folder, content):
    for name, text in (content if isinstance(content, dict) else {"export.csv": content}).items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / "*.csv"


def assert_reads_the_plant(proposal, hours=range(5, 21)):
    truth = pd.Series(PV / 1000, TIMES).resample("h").mean().iloc[list(hours)]
    found = proposal.values.to_frame()["power_kw"].reindex(truth.index.tz_convert("UTC"))
    assert found.to_numpy() == pytest.approx(truth.to_numpy(), abs=0.03)


@pytest.mark.parametrize("name", READ)
def test_a_layout_is_read_with_no_options(tmp_path, name):
    hours = [*range(6, 20), *range(30, 36)]
    assert_reads_the_plant(propose(saved(tmp_path, READ[name]), SITE), hours)


@pytest.mark.parametrize("name", ASKED)
def test_weak_evidence_is_a_question_whose_answer_works(tmp_path, name):
    content, words = ASKED[name]
    with pytest.raises(UndecidedError) as asked:
        propose(pattern := saved(tmp_path, content), SITE)
    answer = next(answer for answer in asked.value.answers if words in answer.text)
    assert_reads_the_plant(propose(pattern, SITE, answer.given), range(7, 19))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (wide(**{"PV (A)": PV / 1300}), "is in A"),
        (wide(**{"PV (kW)": PV}), "more than the nameplate"),
        (
            wide(
                **{"Feed-in (W)": np.maximum(PV - LOAD, 0), "Import (W)": np.maximum(LOAD - PV, 0)}
            ),
            "fed into",
        ),
        (wide(**{"Feed-in (W)": np.maximum(PV - 2 * LOAD, 0)}), "fed into"),
        (wide(**{"Plant 1 (W)": PV, "Plant 2 (W)": 1.3 * PV}), "more than the nameplate"),
        (long({"pv": PV / 1300}, unit="A"), "is in A"),
        (
            wide(**{"Myynti (W)": np.maximum(PV - LOAD, 0), "Osto (W)": np.maximum(LOAD - PV, 0)}),
            "as a surplus does",
        ),
        (
            csv([("Time", CLOCK), ("P1", A), ("Time", np.roll(CLOCK, 8)), ("P2", B)]),
            "tables side by side",
        ),
        (
            wide(
                **{
                    "Inverter 1 (W)": np.where(TIMES.day < 15, PV, np.nan),
                    "Inverter 2 (W)": np.where(TIMES.day < 15, np.nan, PV),
                }
            ),
            "never run together",
        ),
        (staggered(), "the rows alternate"),
        (
            wide(**{"Roof (W)": PV, "Oracle (W)": PV * np.repeat([1.15, 0.7, 1.15], 96)}),
            "could each be the whole",
        ),
        (wide(Load=LOAD), "is consumption"),
        (csv({"t": CLOCK, "a": PV, "b": PV / 9}, header=False), "none has a telling name"),
        (rows(["Day", "PV (kWh)"], *zip(DAYS, [61, 62, 60], strict=True)), "24 hours apart"),
        (csv({"Time": TIMES.strftime("%H:%M"), "PV (W)": PV}), "no date in its name"),
        ("<html><table><tr><td>1,2</td></tr></table>", "HTML"),
        ('m[0]="13.06.24 10:00:00|1;2"\n' * 9, "CSV export"),
        ('{"site": {"name": "roof"}}', "no list of readings"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_what_holds_no_clear_output_is_refused_by_name(tmp_path, content, said):
    with pytest.raises(InputError, match=said):
        propose(saved(tmp_path, content), SITE)


def test_hours_numbered_by_their_end_are_read(tmp_path):
    lines = zip(np.repeat(DAYS, 24), [*range(1, 25)] * 3, PV.reshape(-1, 4).mean(1), strict=True)
    content = rows(["Date", "Hour Ending", "PV (Wh)"], *lines)
    assert_reads_the_plant(propose(saved(tmp_path, content), SITE))


def test_a_stated_unit_stays_when_the_user_insists_on_the_column(tmp_path):
    proposal = propose(saved(tmp_path, wide(**{"PV (kW)": PV})), SITE, {"power_column": ["PV"]})
    assert proposal.settings["columns.power_kw"]["unit"] == "kW"
    assert "Check the unit" in proposal.doubts[0]


def test_parts_are_preferred_to_a_total_that_hides_a_silent_one(tmp_path):
    silent = np.where((TIMES.day == 14) & (TIMES.hour == 12), np.nan, B)
    content = wide(
        **{"Inverter 1 (W)": A, "Inverter 2 (W)": silent, "Total (W)": A + np.nan_to_num(silent)}
    )
    power = propose(saved(tmp_path, content), SITE).values.to_frame()["power_kw"]
    assert list(power.index[power.isna()]) == [pd.Timestamp("2024-06-14T10:00Z")]


def test_devices_under_merged_cells_of_a_workbook_are_added_up(tmp_path):
    book = Workbook()
    for row in (
        ["Plant report"],
        [None, "Inverter 1", None, "Battery"],
        ["Time", "Power", "Temp", "Power", None][:4],
        [None, "W", "°C", "W"],
    ):
        book.active.append(row)
    for time, w, battery in zip(TIMES.tz_localize(None), PV, BATTERY, strict=True):
        book.active.append([time, w, 20 + w / 500, max(-battery, 0)])
    book.save(tmp_path / "export.xlsx")
    assert_reads_the_plant(propose(tmp_path / "export.xlsx", SITE))


def test_random_exports_are_read_rightly_or_refused(tmp_path):
    outcomes = {}
    for seed in range(40):
        (folder := tmp_path / str(seed)).mkdir()
        export = made_up(seed, folder)
        try:
            outcomes[seed] = misreading(export, propose(export.pattern, export.site).values)
        except UndecidedError:
            continue
    assert {seed: wrong for seed, wrong in outcomes.items() if wrong} == {}
    assert len(outcomes) >= 32
