"""Redraw the pictures of the tutorials and of the method, by running the code on those pages.

python docs/pictures.py [PAGE ...]
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import matplotlib
from sybil import Sybil
from sybil.parsers.markdown import PythonCodeBlockParser, SkipParser

DOCS = Path(__file__).resolve().parent


def draw(page: Path) -> None:
    """Run a page in a scratch folder, and keep the PNG files that it writes."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("examples").symlink_to(DOCS.parent / "examples")
        for example in Sybil([PythonCodeBlockParser(), SkipParser()]).parse(page):
            example.evaluate()
        for picture in Path().glob("*.png"):
            (DOCS / "images" / picture.name).write_bytes(picture.read_bytes())


if __name__ == "__main__":
    matplotlib.use("Agg")
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    for each in pages or [DOCS / "method.md", *DOCS.glob("tutorials/*.md")]:
        draw(each)
