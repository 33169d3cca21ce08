"""What all stages share. docs/architecture.md has a map of the packages."""

from core.system.import_path import prefer_our_packages

__version__ = "0.3.0"

prefer_our_packages()
