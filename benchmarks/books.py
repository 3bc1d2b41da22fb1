"""Make the synthetic books that the benchmarks run on.

paper   60,000 obligors in the three sectors of Torrent and Fortiana's Example 3; nu 5, fixed losses, one year
bank    100,000 obligors in 20 sectors; nu 8, PD curves, amortising facilities, beta LGD, three years
retail  1,000,000 obligors in 10 sectors; Gaussian, each with a PD of its own, one year
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import yaml

TODAY = date(2026, 1, 1)
# Each rating's one-year PD, and its share of the obligors.
GRADES = {
    "AAA": (0.0001, 0.03),
    "AA": (0.0002, 0.07),
    "A": (0.0006, 0.20),
    "BBB": (0.002, 0.33),
    "BB": (0.009, 0.24),
    "B": (0.04, 0.115),
    "CCC": (0.22, 0.015),
}
FACILITY_BETA = (2.25, 2.75)
FACILITY_LGD = "beta({},{})".format(*FACILITY_BETA)


@dataclass(frozen=True)
class Book:
    """Obligors have a ``grade`` or a ``pd``. Facilities have an ``owner``, and a ``balance`` in each period."""

    nu: int | None
    matrix: np.ndarray
    sector: np.ndarray
    owner: np.ndarray
    balance: np.ndarray  # facility × period; NaN once repaid
    months: tuple[int, ...] = (12,)  # the ends of the periods
    lgd: np.ndarray | None = None  # None: FACILITY_LGD
    grade: np.ndarray | None = None
    pd: np.ndarray | None = None

    @property
    def scheduled(self) -> bool:
        return len(self.months) > 1

    @property
    def dates(self) -> list[date]:
        return [date(TODAY.year + month // 12, 1 + month % 12, 1) for month in self.months]

    def grade_curves(self) -> dict[str, list[float]]:
        """Return each rating's cumulative PD at the end of each period."""
        return {name: [round(1 - (1 - pd) ** (m / 12), 10) for m in self.months] for name, (pd, _) in GRADES.items()}


def _draw_sectors(rng: np.random.Generator, n: int, shares: np.ndarray) -> np.ndarray:
    ends = np.round(shares.cumsum() / shares.sum() * n).astype(int)
    return rng.permutation(np.repeat(np.arange(len(shares)), np.diff(ends, prepend=0)))


def _draw_grades(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.choice(len(GRADES), n, p=[share for _, share in GRADES.values()])


def _draw_matrix(rng: np.random.Generator, sectors: int, least: float, most: float) -> np.ndarray:
    within = rng.uniform(least, most, sectors)
    loading = rng.uniform(0.6, 0.9, sectors) * np.sqrt(within)
    return np.where(np.eye(sectors, dtype=bool), within, loading[:, None] * loading).round(4)


def _paper(rng: np.random.Generator, n: int) -> Book:
    matrix = np.array([[0.5, 0.2, 0.1], [0.2, 0.4, 0.15], [0.1, 0.15, 0.3]])
    sector, grade = _draw_sectors(rng, n, np.array([3, 2, 1])), _draw_grades(rng, n)
    ead = rng.lognormal(12, 1.2, (n, 1)).round(2)
    return Book(5, matrix, sector, np.arange(n), ead, lgd=np.full(n, 0.45), grade=grade)


def _bank(rng: np.random.Generator, n: int) -> Book:
    matrix = _draw_matrix(rng, 20, 0.12, 0.30)
    sector, grade = _draw_sectors(rng, n, rng.uniform(1, 5, 20)), _draw_grades(rng, n)
    owner = np.repeat(np.arange(n), rng.choice([1, 2, 3], n, p=[0.6, 0.3, 0.1]))
    opening = rng.lognormal(12, 1.5, (len(owner), 1))
    unpaid = 1 - np.arange(6) / rng.integers(2, 15, (len(owner), 1))
    balance = np.where(unpaid > 0, (opening * unpaid).round(2), np.nan)
    return Book(8, matrix, sector, owner, balance, months=tuple(range(6, 37, 6)), grade=grade)


def _retail(rng: np.random.Generator, n: int) -> Book:
    matrix = _draw_matrix(rng, 10, 0.04, 0.15)
    sector = _draw_sectors(rng, n, rng.uniform(1, 5, 10))
    pd = np.clip(rng.lognormal(np.log(0.005), 1.2, n), 1e-4, 0.5)
    ead = rng.lognormal(10, 1, (n, 1)).round(2)
    return Book(None, matrix, sector, np.arange(n), ead, lgd=rng.uniform(0.1, 0.8, n).round(3), pd=pd)


RECIPES: dict[str, Callable[[np.random.Generator, int], Book]] = {"paper": _paper, "bank": _bank, "retail": _retail}
OBLIGORS = {"paper": 60_000, "bank": 100_000, "retail": 1_000_000}


def draw(name: str, obligors: int | None = None, seed: int = 1) -> Book:
    return RECIPES[name](np.random.default_rng(seed), obligors or OBLIGORS[name])


def _labels(prefix: str, numbers: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


def _tables(book: Book) -> dict[str, dict[str, Any]]:
    obligors = {"id": _labels("O", np.arange(len(book.sector))), "sector": _labels("S", book.sector)}
    obligors |= {"pd": book.pd} if book.grade is None else {"rating": pa.array(list(GRADES)).take(book.grade)}
    if not book.scheduled:
        return {"obligors": obligors | {"ead": book.balance[:, 0], "lgd": book.lgd}}
    facilities = len(book.owner)
    facility, period = np.nonzero(~np.isnan(book.balance))
    return {
        "obligors": obligors,
        "exposures": {
            "id": _labels("F", np.arange(facilities)),
            "obligor": _labels("O", book.owner),
            "lgd": pa.repeat(FACILITY_LGD, facilities),
        },
        "schedules": {
            "exposure": _labels("F", facility),
            "until": pa.array(book.dates).take(period),
            "ead": book.balance[facility, period],
        },
    }


def _settings(book: Book) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "horizons": ["1y"],
        "copula": {"family": "gaussian"} if book.nu is None else {"family": "t", "nu": book.nu},
        "sectors": [f"S{r}" for r in range(len(book.matrix))],
        "correlation": {"kind": "asset", "matrix": book.matrix.tolist()},
        "simulation": {"seed": 1},
        "risk": {"levels": [0.99, 0.999]},
    }
    if book.scheduled:
        curves = {name: {"curve": dict(zip(book.dates, pds, strict=True))} for name, pds in book.grade_curves().items()}
        settings |= {"as_of": TODAY, "horizons": book.dates[-1:], "ratings": curves}
    elif book.grade is not None:
        settings["ratings"] = {name: {"pd": pd} for name, (pd, _) in GRADES.items()}
    return settings


def write(book: Book, folder: Path) -> Path:
    """Write the book's Parquet tables and its config, and return the config's path."""
    folder.mkdir(parents=True, exist_ok=True)
    settings = _settings(book)
    for name, columns in _tables(book).items():
        settings[name] = f"{name}.parquet"
        pq.write_table(pa.table(columns), folder / settings[name])
    config = folder / "portfolio.yaml"
    config.write_text(yaml.safe_dump(settings, sort_keys=False, default_flow_style=None))
    return config


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("book", choices=RECIPES)
    parser.add_argument("folder", type=Path, nargs="?", help="default: benchmarks/work/BOOK")
    parser.add_argument("--obligors", type=int)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    folder = options.folder or Path(__file__).parent / "work" / options.book
    print(write(draw(options.book, options.obligors, options.seed), folder))


if __name__ == "__main__":
    main()
