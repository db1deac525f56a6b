import contextlib
import io
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="session")
def run_example(tmp_path_factory):
    """Run an example as a script, and return what it prints and the folder that it writes to."""

    def run(name, *arguments):
        folder, printed = tmp_path_factory.mktemp(name), io.StringIO()
        with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(printed):
            patch.chdir(folder)
            patch.syspath_prepend(EXAMPLES)
            patch.setattr(sys, "argv", [f"{name}.py", *arguments])
            runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return printed.getvalue(), folder

    return run
