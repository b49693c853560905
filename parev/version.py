"""The product's version, and those of the files it writes."""

VERSION = "0.1.0"
FORMAT_VERSION = 2  # the newest
