"""Intraday updates: the newest scheduled forecast, corrected by today's measurements.

What is exported here needs NumPy alone, so that the daemon's own process can serve it.
"""

from pvdaemon.intraday.estimate import best_estimate

__all__ = ["best_estimate"]
