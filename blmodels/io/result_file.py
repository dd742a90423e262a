"""Result files: JSON with a format number."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from blmodels.errors import DataError
from blmodels.io.faults import printable
from blmodels.io.text import FilePath, read_text

if TYPE_CHECKING:
    from blmodels.certify.certificate import Certificate
    from blmodels.result import Result

FORMAT = 1


def as_json(content: dict[str, Any]) -> str:
    return json.dumps(_strict(content), indent=1, allow_nan=False) + "\n"


def _strict(item: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(item, dict):
        return {str(key): _strict(part) for key, part in item.items()}
    if isinstance(item, list | tuple):
        return [_strict(part) for part in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item


def result_content(result: "Result") -> dict[str, Any]:
    certificate = result.certificate
    content = {
        "format": FORMAT,
        "status": str(result.status),
        "stopped_by": str(result.stopped_by),
        "objective": result.objective,
        "leader": result.leader,
        "followers": {name: vars(follower) for name, follower in result.followers.items()},
        "certificate": _verdict(certificate)
        if certificate is not None
        else {"ok": False, "verdict": "failed"},
    }
    for name in ("follower_solves", "seconds", "seed", "method", "engine", "history"):
        content[name] = getattr(result, name)
    for name in ("unanswered", "bound", "baselines", "notes"):
        if getattr(result, name) not in (None, (), {}):
            content[name] = getattr(result, name)
    return _strict(content)


def _verdict(certificate: "Certificate") -> dict[str, Any]:
    return {
        "ok": certificate.ok,
        "verdict": str(certificate.verdict),
        "gap": certificate.gap,
        "reasons": certificate.reasons,
    }


def certificate_content(certificate: "Certificate") -> dict[str, Any]:
    details = {
        "duals": certificate.duals,
        "better_answer": certificate.better_answer,
        "residuals": [asdict(residual) | {"ok": residual.ok} for residual in certificate.residuals],
    }
    followers = {
        name: {"objective": check.objective, "verdict": str(check.verdict), "gap": check.gap}
        | ({} if check.relative_gap is None else {"relative_gap": check.relative_gap})
        for name, check in certificate.followers.items()
    }
    verdict = _verdict(certificate)
    # The verdict also stands where a result has it, so that one script can read both.
    return {
        "format": FORMAT,
        **verdict,
        "objective": certificate.objective,
        "followers": followers,
        **details,
        "certificate": verdict,
    }


def read_point(path: FilePath) -> tuple[dict[str, float], dict[str, float]]:
    """The values of the variables and the duals in a result file, by name."""
    name = printable(path, 500)
    repair = "Give a file written by 'blmodels solve --out'."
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
            f"{name}: a result of format {printable(content['format'])}, "
            f"and this release reads format {FORMAT}. "
            "Upgrade blmodels."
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
