"""Fixed books on which stated errors have been wrong, with the exact values of the figures that showed it.

Those values were found by a separate quadrature, so they check the study's solver too.
"""

from benchmarks.study.book import Book, Config, Variant
from tests.oracles.models import GAUSSIAN, T5, table

_RISK = {"levels": [0.999]}


def _one_factor(copula: Config, r2: float, rows: list[Config]) -> Config:
    weights = [{"obligor": row["id"], "factor": "f", "weight": row.pop("weight")} for row in rows]
    return {"copula": copula, "factors": {"names": ["f"], "weights": weights, "r2": r2}, "obligors": rows}


def _sectors(matrix: list[list[float]], *rows: tuple) -> Config:
    return {
        "copula": GAUSSIAN,
        "sectors": ["a", "b"][: len(matrix)],
        "correlation": {"matrix": matrix},
        "obligors": table("id sector count pd ead lgd", *rows),
    }


def _opposed() -> Book:
    rows = table(
        "id weight count pd ead lgd",
        ("long", 1, 200, 0.01, 1, 1),
        ("short", -1, 150, 0.002, 2, 1),
        ("large", -1, 1, 0.001, 50, 1),
    )
    return Book("opposed", _one_factor(T5, 0.6, rows), _RISK)


def _new_sector() -> Book:
    matrix = [[0.3, 0.05], [0.05, 0.3]]
    pool = ("pool", "a", 200, 0.01, 1, 1)
    rows = [{"obligor": f"new{k}", "sector": "b", "pd": 0.01, "ead": 1, "lgd": 1} for k in range(200)]
    deal = Variant("twin", rows, _sectors(matrix, pool, ("new", "b", 200, 0.01, 1, 1)))
    return Book("new-sector", _sectors(matrix, pool), _RISK, deals=(deal,))


def _safe_name() -> Book:
    def model(ead: int) -> Config:
        return _sectors([[0.2, 0], [0, 0.2]], ("pool", "a", 300, 0.01, 1, 1), ("safe", "b", 1, 0.0004, ead, 1))

    stress = Variant("doubled", {"where": {"id": "safe"}, "ead_multiplier": 2}, model(16))
    return Book("safe-name", model(8), _RISK, stresses=(stress,))


def _opposed_group() -> Book:
    rows = table(
        "id parent weight count pd ead lgd",
        ("pool", None, 1, 100, 0.01, 1, 1),
        ("p1", "p", 1, 1, 0.002, 30, 1),
        ("p2", "p", -1, 1, 0.004, 25, 1),
        ("p3", "p", -1, 3, 0.001, 9, 1),
    )
    model = _one_factor(GAUSSIAN, 0.2, rows) | {"groups": {"column": "parent", "correlation": 0.9}}
    return Book("opposed-group", model, {"levels": [0.9999]})


def _deep_slump() -> Book:
    model = _sectors([[0.3]], ("pool", "a", 150, 0.01, 1, 1))
    given = {"a": 0.0001}
    return Book("deep-slump", model, _RISK, stresses=(Variant("slump", {"given": given}, model, given),))


def _high_pds() -> Book:
    model = _sectors([[0.3]], ("pool", "a", 200, 0.6, 1, 1), ("two", "a", 2, 0.95, 20, 1), ("one", "a", 1, 0.3, 15, 1))
    return Book("high-pds", model, _RISK)


NAMED = {
    book.name: book for book in (_opposed(), _new_sector(), _safe_name(), _opposed_group(), _deep_slump(), _high_pds())
}

# By book, then by kind of figure and label, to the digits that are known.
KNOWN = {
    "opposed": {
        ("var", "1y 0.999"): "175",
        ("es", "1y 0.999"): "217.016",
        ("name es", "1y 0.999 short"): "123.636",
        ("tail factor", "1y 0.999 f"): "0.3221",
    },
    "new-sector": {("deal es", "0.999 twin"): "15.134", ("deal var", "0.999 twin"): "14"},
    "safe-name": {("change of es", "1y 0.999 doubled"): "0.011411"},
    "opposed-group": {("name es", "1y 0.9999 p1"): "29.999", ("group es", "1y 0.9999 p"): "75.120"},
    "deep-slump": {("conditional el", "1y slump"): "63.8192"},
    "high-pds": {("name es", "1y 0.999 pool"): "199.443"},
}
