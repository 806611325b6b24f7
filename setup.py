"""Reads the package's metadata from settings.ini and its version from eivomp/__init__.py."""

import re
from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

root = Path(__file__).parent
# With another default section, the extras do not inherit the keys of [DEFAULT].
config = ConfigParser(default_section="")
config.read(root / "settings.ini", encoding="utf-8")
settings = config["DEFAULT"]

setup(
    version=re.search(r'__version__ = "(.+)"', (root / "eivomp/__init__.py").read_text("utf-8"))[1],
    description=settings["description"],
    author=settings["author"],
    keywords=settings["keywords"].split(),
    install_requires=settings["requirements"].split(),
    extras_require={name: packages.split() for name, packages in config["extras"].items()},
    packages=find_packages(include=["eivomp", "eivomp.*"]),
    package_data={"eivomp": ["py.typed", "data/*"]},
    include_package_data=False,
)
