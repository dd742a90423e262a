"""Finding out before the work whether its files can be written."""

import os
from collections.abc import Sequence
from pathlib import Path

from blmodels.errors import DataError
from blmodels.io.faults import printable
from blmodels.io.output import require_writable


def require_outputs(outputs: Sequence[Path | None], sources: Sequence[str]) -> None:
    taken = {os.path.realpath(source): "an input" for source in sources if os.path.isfile(source)}
    for path in filter(None, outputs):
        require_writable(path)
        if (place := os.path.realpath(path)) in taken:
            raise DataError(
                f"{printable(path, 500)}: writing here would overwrite {taken[place]}. Choose another path."
            )
        if path.is_file() or not path.exists():
            taken[place] = "another output"
