"""Make the synthetic books that the benchmarks run on.

paper      60,000 obligors in the three sectors of Torrent and Fortiana's Example 3; nu 5, fixed losses, one year
bank       100,000 obligors in 20 sectors; nu 8, PD curves, amortising facilities, beta LGD, three years
retail     1,000,000 obligors in 10 sectors; Gaussian, each with a PD of its own, one year
corporate  2,000 names of very unequal size in 17 sectors; Gaussian, mostly investment grade, a beta LGD each
sovereign  45 countries in 5 regions; Gaussian, beta LGD
mortgage   1,000,000 discounted annuities in 12 sectors; nu 10, a PD each, four horizons
monthly    50,000 such annuities, at 36 horizons
stresses   50,000 such annuities over three years, with a PD stress and an LGD stress for each sector
global     20,000 names on 20 industry and 40 country factors; nu 8, an R² each
bonds      15,000 bonds of 5,000 issuers in 17 sectors; Gaussian, revalued by rating migration
downturn   200,000 annuities as in `mortgage`, with Basel's R² and Frye-Jacobs LGD
projects   45 countries as in `sovereign`, with 1,000 amortising loans each; three horizons
notches    21,000 bonds of 7,000 issuers, in 19 ratings; revalued at five horizons
sectors    4,000 names in 600 sectors; nu 8, a beta LGD each
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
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
# The shares of the ratings in the other books, and the ratings' credit spreads.
LARGE_NAME_SHARES = (0.03, 0.12, 0.33, 0.36, 0.11, 0.045, 0.005)
SOVEREIGN_SHARES = (0, 0.04, 0.16, 0.30, 0.28, 0.19, 0.03)
SPREADS = (0.004, 0.006, 0.009, 0.016, 0.032, 0.055, 0.12)
RISK_FREE = 0.03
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
    lgd: np.ndarray | None = None  # by obligor, numbers or text; None: FACILITY_LGD for each facility
    grade: np.ndarray | None = None
    pd: np.ndarray | None = None
    tags: dict[str, Any] = field(default_factory=dict)  # further columns of the obligors
    terms: dict[str, Any] = field(default_factory=dict)  # further columns of the facilities
    keys: dict[str, Any] = field(default_factory=dict)  # replace those of the config; None removes one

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


def _draw_grades(rng: np.random.Generator, n: int, shares: tuple[float, ...] | None = None) -> np.ndarray:
    return rng.choice(len(GRADES), n, p=shares or [share for _, share in GRADES.values()])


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


def _large_names(rng: np.random.Generator, n: int, matrix: np.ndarray, sigma: float) -> Book:
    """Each notch down the ratings takes 30% off a name's limit."""
    grade, mean_lgd = _draw_grades(rng, n, LARGE_NAME_SHARES), rng.uniform(0.25, 0.65, n)
    sector = _draw_sectors(rng, n, rng.uniform(1, 5, len(matrix)))
    ead = np.round(rng.lognormal(16, sigma, n) * 0.7**grade, -3)
    lgd = np.array([f"beta({3 * mean:.3f},{3 * (1 - mean):.3f})" for mean in mean_lgd])
    return Book(None, matrix, sector, np.arange(n), ead[:, None], lgd=lgd, grade=grade)


def _corporate(rng: np.random.Generator, n: int) -> Book:
    return _large_names(rng, n, _draw_matrix(rng, 17, 0.15, 0.35), 1.6)


def _sovereign(rng: np.random.Generator, n: int) -> Book:
    sector, grade = _draw_sectors(rng, n, np.ones(5)), _draw_grades(rng, n, SOVEREIGN_SHARES)
    ead, lgd = rng.lognormal(21, 1.3, (n, 1)).round(-5), np.full(n, "beta(1.35,1.65)")
    return Book(None, _draw_matrix(rng, 5, 0.2, 0.35), sector, np.arange(n), ead, lgd=lgd, grade=grade)


def _annuities(rng: np.random.Generator, n: int, **keys: Any) -> Book:
    sector = _draw_sectors(rng, n, rng.uniform(1, 5, 12))
    pd = np.clip(rng.lognormal(np.log(0.004), 1.1, n), 1e-4, 0.4)
    ead, lgd = rng.lognormal(12, 0.6, (n, 1)).round(2), rng.uniform(0.05, 0.45, n).round(3)
    terms = {
        "maturity": np.round(rng.integers(12, 360, n) / 12, 4),
        "rate": rng.uniform(0.015, 0.07, n).round(4),
        "amortisation": pa.repeat("annuity", n),
    }
    matrix, keys = _draw_matrix(rng, 12, 0.08, 0.18), {"discount": {"rate": RISK_FREE}, **keys}
    return Book(10, matrix, sector, np.arange(n), ead, lgd=lgd, pd=pd, terms=terms, keys=keys)


def _sector_stresses() -> list[dict[str, Any]]:
    return [
        {"name": f"S{r} {what}", "where": {"sector": f"S{r}"}, key: size}
        for r in range(12)
        for what, key, size in (("PD", "pd_multiplier", 2), ("LGD", "lgd_add", 0.1))
    ]


def _global(rng: np.random.Generator, n: int) -> Book:
    industries, countries = 20, 40
    book = _large_names(rng, n, np.eye(industries), 1.4)
    zipf = 1 / (1 + np.arange(countries))
    country = rng.choice(countries, n, p=zipf / zipf.sum())
    tags = {"country": _labels("C", country), "r2": rng.uniform(0.08, 0.55, n).round(3)}
    market = rng.uniform(0.5, 0.85, industries + countries)
    factors = {
        "names": [f"S{r}" for r in range(industries)] + [f"C{c}" for c in range(countries)],
        "correlation": np.where(np.eye(len(market), dtype=bool), 1, market[:, None] * market).round(4).tolist(),
        "by": {"sector": 0.5, "country": 0.5},
        "r2": {"column": "r2"},
    }
    return replace(book, nu=8, tags=tags, keys={"sectors": None, "correlation": None, "factors": factors})


def _moves(pds: np.ndarray, downward: float, upward: float, decay: float) -> np.ndarray:
    """A year's moves from each rating to each, and to default. Each further notch multiplies the chance by `decay`."""
    down = np.arange(len(pds)) - np.arange(len(pds))[:, None]
    moves = np.select([down > 0, down < 0], [downward, upward]) * decay ** (np.abs(down) - 1.0)
    return np.column_stack([moves + np.diag(1 - pds - moves.sum(axis=1)), pds]).round(10)


def transitions() -> np.ndarray:
    return _moves(np.array([pd for pd, _ in GRADES.values()]), downward=0.07, upward=0.04, decay=0.15)


def _bonds(rng: np.random.Generator, n: int) -> Book:
    issuers, bonds = _large_names(rng, n, np.eye(17), 1.2), 3 * n
    owner = rng.permutation(np.concatenate([issuers.owner, rng.integers(0, n, bonds - n)]))
    face = np.round(issuers.balance[owner] * rng.uniform(0.1, 0.6, (bonds, 1)), -2)
    terms = {"maturity": rng.uniform(0.5, 15, bonds).round(2), "rate": rng.uniform(0.02, 0.07, bonds).round(4)}
    keys = {
        "ratings": {"transitions": transitions().tolist(), "names": [*GRADES, "D"]},
        "discount": {"rate": RISK_FREE},
        "migration": {"spreads": dict(zip(GRADES, SPREADS, strict=True))},
    }
    return replace(issuers, matrix=_draw_matrix(rng, 17, 0.15, 0.35), owner=owner, balance=face, terms=terms, keys=keys)


def _mortgage(rng: np.random.Generator, n: int) -> Book:
    return _annuities(rng, n, horizons=["1y", "2y", "3y", "5y"])


def _downturn(rng: np.random.Generator, n: int) -> Book:
    book = _mortgage(rng, n)
    loading = np.sqrt(book.matrix.diagonal())
    factors = {
        "names": [f"S{r}" for r in range(len(loading))],
        "correlation": np.round(book.matrix / loading / loading[:, None], 6).tolist(),
        "by": {"sector": 1},
        "r2": "basel",
    }
    keys = {"sectors": None, "correlation": None, "factors": factors, "lgd_model": "frye-jacobs"}
    return replace(book, keys=book.keys | keys)


def _projects(rng: np.random.Generator, n: int) -> Book:
    loans_each = 1000
    countries = _sovereign(rng, n)
    owner = np.repeat(countries.owner, loans_each)
    balance = np.round(countries.balance[owner] * rng.exponential(1 / loans_each, (len(owner), 1)))
    terms = {"maturity": rng.uniform(0.5, 25, len(owner)).round(2), "amortisation": pa.repeat("linear", len(owner))}
    return replace(countries, owner=owner, balance=balance, terms=terms, keys={"horizons": ["1y", "3y", "5y"]})


def _notches(rng: np.random.Generator, n: int) -> Book:
    """Two notches lie between each pair of whole grades, with their PDs and spreads interpolated in logarithms."""
    book = _bonds(rng, n)
    grade_of_notch = np.arange(3 * len(GRADES) - 2) / 3
    names = [f"R{notch}" for notch in range(len(grade_of_notch))]

    def by_notch(by_grade: Any) -> np.ndarray:
        return np.exp(np.interp(grade_of_notch, np.arange(len(GRADES)), np.log(by_grade)))

    notch = np.clip(3 * book.grade + rng.integers(-1, 2, n), 0, len(names) - 1)
    matrix = _moves(by_notch([pd for pd, _ in GRADES.values()]), downward=0.09, upward=0.06, decay=0.35)
    keys = {
        "horizons": ["1y", "2y", "3y", "4y", "5y"],
        "ratings": {"transitions": matrix.tolist(), "names": [*names, "D"]},
        "migration": {"spreads": dict(zip(names, by_notch(SPREADS).round(5).tolist(), strict=True))},
    }
    return replace(book, tags={"rating": _labels("R", notch)}, keys=book.keys | keys)


def _sectors(rng: np.random.Generator, n: int) -> Book:
    book = _large_names(rng, n, 0.1 + 0.1 * np.eye(600), 1.2)
    return replace(book, nu=8, keys={"correlation": {"within": 0.2, "between": 0.1}})


def _ledger(rng: np.random.Generator, n: int) -> Book:
    """A bank's tape: commitments, collateral, guarantees from its strongest borrowers, and hedges that they sell."""
    book = _large_names(rng, n, _draw_matrix(rng, 12, 0.15, 0.3), 1.3)
    assert book.grade is not None
    by_size = np.argsort(-book.balance[:, 0], kind="stable")
    strong = by_size[book.grade[by_size] <= 1][:12]
    hedged = by_size[np.isin(book.grade[by_size], (3, 4))][:20]
    hedges = [
        {"obligor": f"O{name}", "notional": 0.4 * float(book.balance[name, 0]), "lgd": 0.6, "seller": f"O{seller}"}
        for name, seller in zip(hedged, rng.choice(strong[:3], len(hedged)), strict=True)
    ]

    owner = np.repeat(np.arange(n), rng.choice([1, 2, 3, 4], n, p=[0.4, 0.3, 0.2, 0.1]))
    loans = len(owner)
    drawn = np.round(book.balance[owner, 0] * rng.uniform(0.1, 0.7, loans))
    guarantor = rng.choice(strong, loans)
    unguaranteed = (rng.random(loans) > 0.08) | (guarantor == owner)
    terms = {
        "lgd": rng.uniform(0.3, 0.6, loans).round(2),
        "maturity": rng.uniform(0.1, 7, loans).round(2),
        "undrawn": np.round(drawn * rng.random(loans) * (rng.random(loans) < 0.4)),
        "security": np.round(drawn * rng.uniform(0.2, 1.6, loans) * (rng.random(loans) < 0.4)),
        "guarantor": _labels("O", pa.array(guarantor, mask=unguaranteed)),
    }
    keys = {
        "commitments": {"undrawn": "undrawn", "ccf": 0.5},
        "collateral": {"value": "security", "types": {"property": {"haircut": 0.4, "lgd": 0.2}}},
        "guarantees": {"guarantor": "guarantor", "share": 0.8},
        "hedges": hedges,
        "rollover": "1y",
    }
    return replace(book, nu=12, owner=owner, balance=drawn[:, None], terms=terms, keys=keys)


# Each book's recipe, and its usual number of obligors.
_BOOKS: dict[str, tuple[Callable[[np.random.Generator, int], Book], int]] = {
    "paper": (_paper, 60_000),
    "bank": (_bank, 100_000),
    "retail": (_retail, 1_000_000),
    "corporate": (_corporate, 2_000),
    "sovereign": (_sovereign, 45),
    "mortgage": (_mortgage, 1_000_000),
    "monthly": (partial(_annuities, horizons=[f"{month + 1}m" for month in range(36)]), 50_000),
    "stresses": (partial(_annuities, horizons=["3y"], stresses=_sector_stresses()), 50_000),
    "global": (_global, 20_000),
    "bonds": (_bonds, 5_000),
    "downturn": (_downturn, 200_000),
    "projects": (_projects, 45),
    "notches": (_notches, 7_000),
    "sectors": (_sectors, 4_000),
    "ledger": (_ledger, 3_000),
}
OBLIGORS = {name: obligors for name, (_, obligors) in _BOOKS.items()}


def draw(name: str, obligors: int | None = None, seed: int = 1) -> Book:
    recipe, usual = _BOOKS[name]
    return recipe(np.random.default_rng(seed), obligors or usual)


def _labels(prefix: str, numbers: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


def _tables(book: Book) -> dict[str, dict[str, Any]]:
    obligors = {"id": _labels("O", np.arange(len(book.sector))), "sector": _labels("S", book.sector)}
    obligors |= {"pd": book.pd} if book.grade is None else {"rating": pa.array(list(GRADES)).take(book.grade)}
    obligors |= book.tags
    facilities = len(book.owner)
    if not book.scheduled:
        loans = {"ead": book.balance[:, 0], **book.terms}
        if facilities == len(book.sector):
            return {"obligors": obligors | loans | {"lgd": book.lgd}}
        return {"obligors": obligors | {"lgd": book.lgd}, "exposures": {"obligor": _labels("O", book.owner), **loans}}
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
    return {key: value for key, value in (settings | book.keys).items() if value is not None}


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


def write_deals(book: Book, count: int, path: Path) -> Path:
    """Write a tape of proposed loans to a book of rated names. Every other one is to a borrower that it has already."""
    rng, numbers = np.random.default_rng(count), np.arange(count)
    like = rng.integers(0, len(book.sector), count)
    deals = {
        "deal": _labels("D", numbers),
        "obligor": _labels("O", np.where(numbers % 2, like, len(book.sector) + numbers)),
        "sector": _labels("S", book.sector[like]),
        "rating": pa.array(list(GRADES)).take(book.grade[like]),
        "ead": np.round(rng.permutation(book.balance[like, 0]) / 2 + 1000, -3),
        "lgd": book.lgd[like],
    }
    pq.write_table(pa.table(deals), path)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("book", choices=OBLIGORS)
    parser.add_argument("folder", type=Path, nargs="?", help="default: benchmarks/work/BOOK")
    parser.add_argument("--obligors", type=int)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    folder = options.folder or Path(__file__).parent / "work" / options.book
    print(write(draw(options.book, options.obligors, options.seed), folder))


if __name__ == "__main__":
    main()
