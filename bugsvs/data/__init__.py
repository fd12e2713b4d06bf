"""Data and initial-value files of every dialect to arrays, and back."""

from bugsvs.data.decoding import read_source
from bugsvs.data.writers import write_dump, write_list

__all__ = ["read_source", "write_dump", "write_list"]
