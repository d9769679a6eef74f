"""Files: models saved as JSON, and tables of amounts as people save them."""

from gammaconv.io._models.format import load, save
from gammaconv.io._tables.table import Table, read_table

__all__ = ["Table", "load", "read_table", "save"]
