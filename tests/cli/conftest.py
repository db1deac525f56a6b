"""The command, called in this process from a scratch folder."""

import json
from dataclasses import dataclass

# PySCF keeps the standard output that it finds at import, which must not be a test's capture.
import pyscf  # noqa: F401
import pytest
from click.testing import CliRunner

from pennylane_qcmc.cli import main

HYDROGEN = "2\n{comment}\nH 0 0 0\nH 0 0 {distance}\n"


@dataclass(frozen=True)
class Run:
    status: int
    out: str
    err: str

    def fields(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)

    def assert_refused(self, *words):
        assert (self.status, self.out) == (2, "")
        assert len(self.err.splitlines()) == 1, self.err
        assert self.err.startswith("Error: ")
        for word in words:
            assert word in self.err


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Call ``qcmc`` with the words of a line, then with further arguments taken whole."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pennylane_qcmc.engine.is_compiled", lambda: True, raising=False)
    (tmp_path / "h2.xyz").write_text(HYDROGEN.format(comment="hydrogen", distance=0.74))

    def call(line, *whole, typed=None):
        done = CliRunner().invoke(main, [*line.split(), *whole], typed, catch_exceptions=False)
        return Run(done.exit_code, done.stdout, done.stderr)

    return call


@pytest.fixture
def curve(tmp_path):
    """Write ``curve.xyz`` with a frame of H2 for each distance."""

    def write(distances, comments=None):
        frames = zip(distances, comments or [f"r = {r}" for r in distances], strict=True)
        text = "".join(HYDROGEN.format(comment=c, distance=r) for r, c in frames)
        (tmp_path / "curve.xyz").write_text(text, encoding="utf-8")

    return write
