"""A result's tables, as lists of records."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from blmodels.errors import ModelError

if TYPE_CHECKING:
    from blmodels.result import Result


def records(result: "Result", table: str) -> list[dict[str, Any]]:
    followers = result.followers.items()
    match table:
        case "variables":
            levels = [
                ("leader", result.leader),
                *((name, follower.variables) for name, follower in followers),
            ]
            return [
                {"level": level, "name": n, "value": v} for level, values in levels for n, v in values.items()
            ]
        case "duals":
            return [
                {"follower": name, "name": n, "dual": d}
                for name, one in followers
                for n, d in one.duals.items()
            ]
        case "residuals":
            residuals = () if result.certificate is None else result.certificate.residuals
            return [asdict(residual) | {"ok": residual.ok} for residual in residuals]
        case "history":
            return [step._asdict() for step in result.history]
    raise ModelError(f"A result has no table {table!r}. Choose variables, duals, residuals or history.")
