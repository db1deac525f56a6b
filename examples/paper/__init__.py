"""The parts of ``reproduce_paper.py``.

A figure is a function that draws on the ``figure`` it is given and returns its numbers as lines.
"""
