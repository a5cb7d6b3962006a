"""OpenSTEF's day-ahead backtest of one site, timed. Run by `speed.py` in OpenSTEF's own Python.

Usage: openstef_peer.py SITE_FOLDER FIRST_DAY LAST_DAY [--paced]

LightGBM with 7 quantiles and otherwise default settings, retrained monthly, without MLflow. It gets
the same measurements and weather at the same times as pvdaemon. Prints JSON. With --paced it
waits for a line of input before each prediction, and prints that one's CPU seconds.
"""

import json
import logging
import sys
import time
import tomllib
import warnings
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.exceptions import InsufficientlyCompleteError
from openstef_core.types import LeadTime, Q
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow

HOUR, DAY = timedelta(hours=1), pd.DateOffset(days=1)
NAMES = {
    "power_kw": "load",
    "ghi": "radiation",
    "temp_air": "temperature",
    "wind_speed": "windspeed",
}


def workflow(site: dict[str, Any]) -> Any:
    place = {"latitude": site["latitude"], "longitude": site["longitude"]}
    return create_forecasting_workflow(
        ForecastingWorkflowConfig(
            model_id=site["id"],
            model="lgbm",
            quantiles=[Q(level) for level in (0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95)],
            sample_interval=HOUR,
            horizons=[LeadTime.from_string("PT48H")],
            location={"coordinate": place},
            mlflow_storage=None,
        )
    )


def main(folder: Path, first: str, last: str, paced: bool) -> None:
    site = tomllib.loads((folder / "pvdaemon.toml").read_text())["sites"][0]
    measured, weather = (
        pd.read_csv(folder / name, index_col="time", parse_dates=True)
        for name in ("measurements.csv", "weather.csv")
    )
    data = weather.join(measured["power_kw"], how="outer").asfreq("h").rename(columns=NAMES)
    data["pressure"] /= 100
    data.index = data.index.as_unit("ns").rename("timestamp")

    errors, trainings, predictions, model = [], [], [], None
    for day in pd.date_range(first, last, tz=site["timezone"]):
        cut, end = (day - DAY).tz_convert("UTC"), (day + DAY).tz_convert("UTC")
        if model is None or (day.day == 1 and not paced):
            start, model = time.process_time(), workflow(site)
            model.fit(TimeSeriesDataset(data[: cut - HOUR], HOUR))
            trainings.append(time.process_time() - start)
        if paced and not sys.stdin.readline():
            return
        start = time.process_time()
        known = data[cut - timedelta(days=14) : end - HOUR].copy()
        known.loc[cut:, "load"] = float("nan")
        try:
            forecast = model.predict(TimeSeriesDataset(known, HOUR), forecast_start=cut)
        except InsufficientlyCompleteError:  # it declines the days after a gap
            if paced:
                print("nan", flush=True)
            continue
        predictions.append(time.process_time() - start)
        if paced:
            print(predictions[-1], flush=True)
        errors.append((forecast.median_series[day.tz_convert("UTC") :] - data["load"]).dropna())
    nominal_kw = sum(array["dc_kw"] for array in site["arrays"])
    result = {
        "days": len(predictions),
        "training_seconds": sum(trainings) / len(trainings),
        "prediction_seconds": sum(predictions) / len(predictions),
        "nrmse": float((pd.concat(errors) ** 2).mean() ** 0.5 / nominal_kw),
        "cpu_seconds": time.process_time(),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    main(Path(sys.argv[1]), sys.argv[2], sys.argv[3], "--paced" in sys.argv)
