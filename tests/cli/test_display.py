from pvdaemon.cli.display import print_forecast, print_intraday_skill
from pvdaemon.scoring.intraday import IntradayScore
from tests.support.outputs import long_forecast
from tests.support.record import make_forecast, make_settings

SITE = make_settings("unused").sites[0]


def printed(capsys):
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_later_days_get_a_table_of_their_own(capsys):
    print_forecast(make_forecast(SITE), SITE.zone)
    assert "roof: the days ahead" not in printed(capsys)
    print_forecast(long_forecast(SITE), SITE.zone)
    assert {
        "roof: the days ahead",
        "Sun 2024-06-16 4 24.0 19.0 29.0 none",
        "Mon 2024-06-17 5 22.5 17.5 27.5 climatology",
        "Without physical at leads 5 to 7: no weather for these hours",
    } <= set(printed(capsys))


def test_the_weeks_intraday_scores_are_printed_by_lead(capsys):
    print_intraday_skill(
        [vars(IntradayScore(60, w, 40, 0.25, None, 0.1, 0.8)) for w in ("1d", "7d")]
    )
    assert printed(capsys).count("60 min 40 25.0% - 10.0% 80.0%") == 1
