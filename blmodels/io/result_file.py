"""Result files: JSON with a format number."""

import json
import math
from typing import Any

from blmodels.display.text import printable
from blmodels.errors import DataError
from blmodels.io.text import FilePath, read_text

FORMAT = 1


def as_json(content: dict[str, Any]) -> str:
    return json.dumps(strict_json(content), indent=1, allow_nan=False) + "\n"


def strict_json(item: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(item, dict):
        return {str(key): strict_json(part) for key, part in item.items()}
    if isinstance(item, list | tuple):
        return [strict_json(part) for part in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item


def read_point(path: FilePath) -> tuple[dict[str, float], dict[str, float]]:
    """The values of the variables and the duals in a result file, by name."""
    name = printable(path, 500)
    repair = "Give a JSON file written by 'blmodels solve --out'."
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise DataError(f"{name}, line {error.lineno}: not valid JSON ({error.msg}). {repair}") from None
    except (RecursionError, ValueError):
        raise DataError(f"{name}: not a result file. {repair}") from None
    if not isinstance(content, dict) or "format" not in content:
        raise DataError(f"{name}: not a result file, since it has no format number. {repair}")
    if content["format"] != FORMAT:
        raise DataError(
            f"{name}: a result of format {printable(content['format'])}, and this release reads format "
            f"{FORMAT}. Upgrade blmodels."
        )

    def section(parent: Any, key: str) -> dict[str, Any]:
        found = parent.get(key, {}) if isinstance(parent, dict) else None
        if not isinstance(found, dict):
            raise DataError(f'{name}: "{key}" is not a table of names. {repair}')
        return found

    values = dict(section(content, "leader"))
    duals: dict[str, Any] = {}
    for follower in section(content, "followers").values():
        values |= section(follower, "variables")
        duals |= {key: dual for key, dual in section(follower, "duals").items() if dual is not None}
    for key, number in (values | duals).items():
        if isinstance(number, bool) or not isinstance(number, int | float) or not abs(number) < 1e308:
            raise DataError(
                f"{name}: {printable(key)} is {printable(json.dumps(number))}. Give it a finite number."
            )
    if not values:
        raise DataError(f"{name}: this result holds no point to check. Solve the model again.")
    return values, duals
