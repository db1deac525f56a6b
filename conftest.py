"""Runs the examples in the docstrings, the README and the manual as tests."""

import contextlib
import doctest
import gc
import os
import tempfile

import matplotlib
from sybil import Sybil
from sybil.parsers import markdown, rest

matplotlib.use("Agg")
_FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
_ROOT = os.path.dirname(__file__)


def _enter_scratch_folder(namespace):
    """Let a page write files without touching the checkout, and read ``examples/``."""
    stack = namespace["_cleanup"] = contextlib.ExitStack()
    stack.enter_context(contextlib.chdir(stack.enter_context(tempfile.TemporaryDirectory())))
    os.symlink(os.path.join(_ROOT, "examples"), "examples")


pytest_collect_file = (
    Sybil([rest.DocTestParser(_FLAGS)], path="pennylane_qcmc", patterns=["*.py"])
    + Sybil(
        [markdown.PythonCodeBlockParser(doctest_optionflags=_FLAGS), markdown.SkipParser()],
        patterns=["README.md", "docs/*.md", "docs/tutorials/*.md"],
        setup=_enter_scratch_folder,
        teardown=lambda namespace: namespace.pop("_cleanup").close(),
    )
).pytest()


def pytest_collection_finish():
    """Spare the garbage collector the libraries' millions of objects at every pass."""
    gc.freeze()
