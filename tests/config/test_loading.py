from datetime import time

import pytest

from pvdaemon.config import load_settings
from pvdaemon.errors import InputError

SITE = """
[[sites]]
id = "roof"
latitude = 45.5
longitude = 9.2
timezone = "Europe/Rome"
[[sites.arrays]]
dc_kw = 9.6
"""
FILE = SITE + '[sites.measurements]\nsource = "file"\npath = "a.csv"\n'
INFLUX = '[influxdb]\nurl = "http://127.0.0.1:1"\ndatabase = "pv"\n'
DEFAULTS = """
[site_defaults]
timezone = "Europe/Rome"
arrays = [{ tilt = 30, azimuth = 180 }]
measurements = { source = "file", path = "data/{id}.csv", label = "end" }
"""


@pytest.fixture
def load(tmp_path):
    def run(text, encoding="utf-8", **environment):
        (tmp_path / "pv.toml").write_bytes(text.encode(encoding))
        variables = {f"PVDAEMON_{name}": value for name, value in environment.items()}
        return load_settings(tmp_path / "pv.toml", environment=variables)

    return run


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_saved_on_windows_load(load, tmp_path, encoding):
    site = load(f"# Süd{FILE}".replace("\n", "\r\n"), encoding).sites[0]
    assert (site.nominal_kw, site.measurements.path) == (9.6, tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (SITE.replace("9.2", "9,2"), "line 5.*decimal point"),
        (
            SITE.replace("latitude", "lattitude"),
            'site "roof": lattitude .* Did you mean "latitude"',
        ),
        (SITE.replace("dc_kw", "kwp"), r'arrays\[1\].kwp .* Did you mean "dc_kw"'),
        (SITE.replace("id =", "tilt = 3\nid ="), r"tilt .* under \[\[sites.arrays\]\]"),
        (SITE + "altitude = 3", r"under \[\[sites\]\]"),
        (SITE + 'state_dir = "x"', "top of the file"),
        (SITE + "azimuth = -90", "at least 0, not -90. It is a compass bearing"),
        (SITE.replace("45.5", '"north"'), 'latitude must be a number, not "north"'),
        (SITE.replace("[[sites.arrays]]", "[sites.arrays]"), r"double brackets: \[\[sites.arrays"),
        (SITE.replace("[[sites]]", "[sites]"), r"double brackets: \[\[sites\]\]"),
        (FILE + 'label = "centre"', 'measurements.label cannot be "centre". Did you mean "center"'),
        (FILE.replace('"file"', '"influx"'), 'Did you mean "influxdb"'),
        (FILE.replace('source = "file"', ""), "measurements has no source"),
        (FILE + 'columns.power = "P"', 'Did you mean "power_kw"'),
        (FILE + 'columns.power_kw = { units = "W" }', 'power_kw.units .* Did you mean "unit"'),
        (
            FILE + 'columns.power_kw = { unit = "V" }',
            '"V" is not a unit of power_kw. Use one of kW',
        ),
        (FILE + 'columns.power_kw = { unit = "W", cumulative = true }', "counter holds an amount"),
        (
            SITE + '[[sites.curtailment]]\nstart = "x"\nend = 2024-01-01',
            r"\[1\].start must be a day",
        ),
        ("[models]\nseed = -1\n" + SITE, "pv.toml: models.seed must be at least 0"),
        ('[models]\nmembers = ["ensembel"]\n' + SITE, 'Did you mean "ensemble"'),
        (SITE + SITE, '"roof" is used twice'),
        ("", "pvdaemon init"),
    ],
)
def test_a_fault_gets_one_line_with_its_place_and_remedy(load, text, said):
    with pytest.raises(InputError, match=said) as failure:
        load(text)
    assert "\n" not in str(failure.value)


@pytest.mark.parametrize("line", ["password = 8675309", "pasword = '8675309'", "token = x8675309"])
def test_a_secret_is_never_quoted(load, line):
    with pytest.raises(InputError) as failure:
        load(f"{INFLUX}{line}\n{SITE}")
    assert "8675309" not in str(failure.value)


def test_the_environment_sets_text_numbers_lists_and_tables(load):
    settings = load(
        INFLUX + SITE,
        INFLUXDB__URL="http://127.0.0.1:2",
        INFLUXDB__PASSWORD="[0123",
        MODELS__MEMBERS="physical, persistence",
        MODELS__QUANTILES="[0.25]",
        MODELS__ENSEMBLE__HIDDEN="8",
        SCHEDULE__RUNS='{morning = "08:00"}',
        SCHEDULE__RUNS__LATE="15:00",
        GROUPS='[{"id": "all", "sites": ["roof"]}]',
    )
    assert (settings.influxdb.url, settings.influxdb.database) == ("http://127.0.0.1:2", "pv")
    assert settings.influxdb.password.get_secret_value() == "[0123"
    models = settings.sites[0].models
    assert (models.members, models.ensemble.hidden) == (("physical", "persistence"), (8,))
    assert 0.25 in models.quantiles
    assert settings.schedule.runs == {"morning": time(8), "late": time(15)}
    assert settings.groups[0].sites == ("roof",)


def test_either_form_of_a_secret_in_the_environment_overrides_the_other(load, tmp_path):
    (tmp_path / "secret").write_text("from-file\n")
    by_file = load(f'{INFLUX}token = "x"{SITE}', INFLUXDB__TOKEN_FILE=str(tmp_path / "secret"))
    by_value = load(f'{INFLUX}token_file = "absent"{SITE}', INFLUXDB__TOKEN="plain")
    assert by_file.influxdb.token.get_secret_value() == "from-file"
    assert by_value.influxdb.token.get_secret_value() == "plain"


def test_variables_that_are_not_settings_are_left_alone(load):
    links = ["PORT", "SERVICE_HOST", "PORT_9750_TCP", "INFLUXDB_PORT", "CONFIG", "LOG_LEVEL"]
    assert load(SITE, **dict.fromkeys(links, "tcp://127.0.0.1:9750")) == load(SITE)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("INFLUXDB__ULR", 'Did you mean "url"'),
        ("INFLUX__URL", 'Did you mean "influxdb"'),
        ("INFLUXDB_URL", "did you mean PVDAEMON_INFLUXDB__URL"),
        ("COMPUTE__WORKERS", "must be a whole number"),
    ],
)
def test_a_wrong_variable_is_named(load, name, said):
    with pytest.raises(InputError, match=f"^PVDAEMON_{name}: .*{said}"):
        load(SITE, **{name: "x"})


def test_a_sites_models_are_merged_over_the_global_ones(load):
    shared = "[models]\nseed = 3\nensemble = { networks = 4, epochs = 5 }"
    models = load(f"{shared}{SITE}[sites.models.ensemble]\nepochs = 6").sites[0].models
    assert (models.seed, models.ensemble.networks, models.ensemble.epochs) == (3, 4, 6)


def test_sites_from_a_folder_take_the_defaults_and_their_files_name(load, tmp_path):
    (tmp_path / "sites").mkdir()
    place = "latitude = 1\nlongitude = 2\n"
    (tmp_path / "sites/barn.toml").write_text(place + "arrays = [{ dc_kw = 5, tracker = {} }]")
    (tmp_path / "sites/shed.toml").write_text(
        place + 'arrays = [{ dc_kw = 6, tilt = 10 }]\nmeasurements.path = "own.csv"'
    )
    barn, shed = load(f'[fleet]\nfolder = "sites"{DEFAULTS}').sites
    assert (barn.id, barn.arrays[0].tilt) == ("barn", None)
    assert barn.measurements.path == tmp_path / "data/barn.csv"
    assert (shed.arrays[0].tilt, shed.arrays[0].azimuth) == (10, 180)
    assert (shed.measurements.path, shed.measurements.label) == (tmp_path / "sites/own.csv", "end")


def test_sites_from_a_spreadsheets_table(load, tmp_path):
    (tmp_path / "sites.csv").write_text(
        "Our plants\nID;Latitude;Longitude;DC kW;azimuth;measurements.label;# owner\n"
        "007;45,123;-9,2;1.250,5;90;start;Anne\n007;;;4;270;;\nbarn;46;9;5;;;\nTotal;;;1259,5;;;\n",
        encoding="utf-16",
    )
    first, barn = load(f'[fleet]\ntable = "sites.csv"{DEFAULTS}').sites
    assert (first.id, first.latitude, first.longitude) == ("007", 45.123, -9.2)
    assert [(a.dc_kw, a.tilt, a.azimuth) for a in first.arrays] == [(1250.5, 30, 90), (4, 30, 270)]
    assert (first.measurements.label, barn.measurements.label) == ("start", "end")


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("dc_kv\na;1;2;3", 'line 1, column "dc_kv".*Did you mean "dc_kw"'),
        ("dc_kw\na;1;2;3\nb;91;2;3", 'sites.csv, line 3, site "b": latitude must be at most 90'),
        ("dc_kw\na;1,5;2;1.250", "line 2, dc_kw.*two ways"),
        ("dc_kw\na;1;2;3\na;5;2;4", 'line 3: the id "a" is also at .*line 2'),
        ("dc_kw\na;1;2;3\na;1;2;3", 'line 3: the id "a" is also at'),
    ],
)
def test_a_fault_in_the_table_names_its_line(load, tmp_path, rows, said):
    (tmp_path / "sites.csv").write_text(f"id;latitude;longitude;{rows}")
    with pytest.raises(InputError, match=said):
        load(f'[fleet]\ntable = "sites.csv"{DEFAULTS}')


def test_a_fault_in_the_defaults_is_said_once(load, tmp_path):
    rows = "".join(f"s{n},1,2,3\n" for n in range(30))
    (tmp_path / "sites.csv").write_text(f"id,latitude,longitude,dc_kw\n{rows}")
    with pytest.raises(InputError, match=r"and 29 more: altitud is not a setting[^\n]*$"):
        load(f'[fleet]\ntable = "sites.csv"{DEFAULTS}altitud = 3')


def test_the_id_fills_queries_and_leaves_their_other_braces(load):
    defaults = """[site_defaults.measurements]
source = "prometheus"
url = "http://127.0.0.1:1"
columns.power_kw = 'pv_kw{site="{id}"}'"""
    assert (
        load(defaults + SITE).sites[0].measurements.columns["power_kw"].query
        == 'pv_kw{site="roof"}'
    )
    assert load(defaults + FILE).sites[0].measurements.source == "file"
