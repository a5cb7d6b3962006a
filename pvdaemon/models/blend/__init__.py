"""The members combined: weights, spread, calibration, derating and portfolios."""

from pvdaemon.models.blend.mixing import Evidence, Mix, fit_blend, mix_members

__all__ = ["Evidence", "Mix", "fit_blend", "mix_members"]
