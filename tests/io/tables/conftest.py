import pytest

from gammaconv.io import read_table


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **options):
        path = tmp_path / "claims.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns or None, **options)

    return read
