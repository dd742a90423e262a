import pytest

from blmodels.errors import DataError
from blmodels.traffic.reading import read_network


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name, and returns the path."""

    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def refusal():
    """The message with which `read_network` refuses the files."""

    def message(*files):
        with pytest.raises(DataError) as caught:
            read_network(*files)
        return str(caught.value)

    return message
