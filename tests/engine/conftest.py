import os

import pytest

from jaxendo.engine import programs, xla


@pytest.fixture(autouse=True)
def default_code_generator(monkeypatch):
    """These tests look for faults of the compiler too, so they undo the choice in the folder above."""
    flag = " --xla_cpu_use_fusion_emitters=false"
    if flag in os.environ["XLA_FLAGS"]:
        usual = {"xla_cpu_use_fusion_emitters": True}
        monkeypatch.setattr(programs, "compiler_options", lambda *given: usual | xla.compiler_options(*given))
        monkeypatch.setenv("XLA_FLAGS", os.environ["XLA_FLAGS"].replace(flag, ""))
