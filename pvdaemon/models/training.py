"""From what is known to trained models."""

from __future__ import annotations

from collections.abc import Collection

import structlog
from threadpoolctl import threadpool_limits

from pvdaemon.errors import PvdaemonError
from pvdaemon.known import Known
from pvdaemon.models.blend import fit_blend
from pvdaemon.models.families.method import StandAside, TooLittleHistory
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.members import member_names, method_named, predict_members
from pvdaemon.models.plant import fit_plant
from pvdaemon.trained import Trained

log = structlog.get_logger(__name__)


@threadpool_limits.wrap(limits=1)
def train(
    known: Known, only: Collection[str] | None = None, rest: Trained | None = None
) -> Trained:
    """The plant, the members and the blend, fitted. The same input always gives the same models.

    With `only`, just those members are fitted, and the others and the plant are kept from `rest`.
    """
    rest = rest if only is not None and rest and rest.members else None
    inputs = Inputs(known, rest.plant) if rest else fit_plant(known)
    members = dict(rest.members) if rest else {}
    stood_aside, provisional = {}, False
    names = member_names(known, [*members, *(only or ())])
    for name in names:
        if (fit := method_named(name).fit) is None:
            continue
        if only is not None and name not in only:
            if rest and name in rest.stood_aside:
                stood_aside[name] = rest.stood_aside[name]
            provisional |= name not in members
            continue
        try:
            members[name] = fit(inputs)
        except StandAside as reason:
            stood_aside[name] = str(reason)
            provisional |= isinstance(reason, TooLittleHistory)
        except (PvdaemonError, MemoryError):
            raise
        except Exception as error:
            log.exception("member failed to train", site=known.site.id, model=name)
            stood_aside[name], provisional = f"failed to train: {type(error).__name__}", True
    held_out, _ = predict_members(inputs, names, members, inputs.history, held_out=True)
    return Trained(
        trained_at=known.issued_at,
        fingerprint=known.site.fingerprint,
        plant=inputs.plant,
        members=members,
        blend=fit_blend(inputs, held_out, members),
        stood_aside=stood_aside,
        provisional=provisional,
    )
