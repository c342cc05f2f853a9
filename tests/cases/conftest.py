import pytest


@pytest.fixture
def run(edf, tmp_path):
    """`edf run` into a new warehouse: its exit status, all that it printed, and the warehouse."""

    def command(transactions, *settings, **inputs):
        flags = [part for name, path in inputs.items() for part in (f"--{name}", path)]
        flags += [part for setting in settings for part in ("--set", setting)]
        return *edf(
            "run", "--warehouse", tmp_path / "w", "--transactions", transactions, *flags
        ), tmp_path / "w"

    return command
