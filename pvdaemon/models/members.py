"""Running the members of the blend. `config.methods.MEMBERS` names the files in `methods`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from importlib import import_module

import numpy as np
import structlog

from pvdaemon.config.methods import POOLED
from pvdaemon.hourly import Floats
from pvdaemon.known import Known
from pvdaemon.models.families.method import Method, Prediction, StandAside
from pvdaemon.models.inputs import Inputs
from pvdaemon.trained import Fitted

log = structlog.get_logger(__name__)


def method_named(name: str) -> Method:
    """The method of a member, from its file in `methods`."""
    return import_module(f"pvdaemon.models.methods.{name}").METHOD


def member_names(known: Known, fitted: Collection[str] = ()) -> list[str]:
    """The members that a site runs: those of its settings, those trained, and its pool's."""
    shared = [POOLED] if known.pool else []
    own = known.site.models.in_use([*known.kept_members, *fitted])
    return list(dict.fromkeys([*own, *fitted, *shared]))


def feasible(inputs: Inputs, rows: slice, power_kw: Floats) -> Floats:
    """Power in kW that is never negative, never above the inverter's limit, and zero at night."""
    power_kw = np.where(np.isinf(power_kw), np.nan, power_kw)
    power_kw = np.clip(power_kw, 0, inputs.limit_kw)
    power_kw[~inputs.sky.sun_up[rows]] = 0
    return power_kw


def predict_members(
    inputs: Inputs,
    names: Iterable[str],
    fitted: Mapping[str, Fitted],
    rows: slice,
    held_out: bool = False,
) -> tuple[dict[str, Prediction], dict[str, str]]:
    """The members' predictions, and why the others stood aside. One that fails stops no other."""
    predictions, stood_aside = {}, {}
    sun_up = inputs.sky.sun_up[rows]
    for name in names:
        method = method_named(name)
        try:
            if method.fit and name not in fitted:
                raise StandAside("not trained yet")
            raw = method.predict(inputs, fitted.get(name, Fitted()), rows, held_out)
            if sun_up.any() and not np.isfinite(raw.power_kw[sun_up]).any():
                raise StandAside(f"no {method.needs} for these hours")
        except StandAside as reason:
            stood_aside[name] = str(reason)
            continue
        except Exception as error:
            log.exception("member failed", site=inputs.site.id, model=name)
            stood_aside[name] = f"failed: {type(error).__name__}"
            continue
        predictions[name] = Prediction(
            feasible(inputs, rows, raw.power_kw),
            None if raw.quantiles_kw is None else feasible(inputs, rows, raw.quantiles_kw),
            None if raw.poa_global is None else np.where(sun_up, np.maximum(raw.poa_global, 0), 0),
        )
    return predictions, stood_aside
