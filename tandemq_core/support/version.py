"""The version of tandemq. pyproject.toml and CITATION.cff say the same."""

VERSION = "0.2.0"
