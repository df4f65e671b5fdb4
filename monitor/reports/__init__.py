"""The figures that regulators ask for, a file for each kind. A site's permit overrides every rule here.

`weirmon --help` lists the kinds, so kinds.py and the files that it names import numpy and SQLAlchemy only for types.
"""
