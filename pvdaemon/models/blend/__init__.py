"""The members combined: weights, spread, calibration, trust by lead, derating and portfolios."""

from pvdaemon.models.blend.evidence import Evidence
from pvdaemon.models.blend.fitting import fit_blend
from pvdaemon.models.blend.mixing import Mix, mix_members

__all__ = ["Evidence", "Mix", "fit_blend", "mix_members"]
