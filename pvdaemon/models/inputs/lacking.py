"""The errors by which a method says that it lacks an input."""


class StandAside(Exception):
    """A method lacks its inputs. The message tells the user which."""


class TooLittleHistory(StandAside):
    """More days will cure it, so training is tried again tomorrow."""
