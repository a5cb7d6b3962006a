"""Quarter hours: how each hour of a forecast divides, and how far its band then widens.

`stage` works that out in every run. What is exported here only applies it, with NumPy alone.
"""

from pvdaemon.quarters.steps import forecast_steps

__all__ = ["forecast_steps"]
