"""ccportfolio compile"""

import compileall
import tempfile
from pathlib import Path
from typing import Any

from ccportfolio.cli.console import show

_BASE: dict[str, Any] = {
    "horizons": ["1y", "2y"],
    "copula": {"family": "t", "nu": 5},
    "correlation": {"within": 0.2, "between": 0.1},
    "ratings": {"A": {"pd": 0.002}, "B": {"curve": {"1y": 0.03, "2y": 0.07}}},
    "obligors": [
        {"id": "pool", "sector": "a", "rating": "B", "ead": 1, "lgd": 0.5, "count": 200},
        {"id": "large", "sector": "b", "rating": "A", "ead": 100, "lgd": "beta(2,3)"},
        {"id": "loan", "sector": "b", "pd": 0.02, "ead": "lognormal(1,0.5)", "lgd": 0.4, "maturity": "18m"},
    ],
    "simulation": {"scenarios": 512, "seed": 1},
    "risk": {"levels": [0.9], "standalone": ["sector"]},
}
# Changes to the base that between them call every kernel, with every type of argument. A test holds them to that.
BOOKS: list[dict[str, Any]] = [
    {"stresses": [{"name": "worse", "pd_multiplier": 2}, {"name": "slump", "given": {"a": 0.1}}]},
    {"obligors": [{"id": "pooled", "sector": "a", "rating": "B", "ead": 1, "lgd": 0.5, "count": 50_000}]},
    {"exposures": [{"id": "late", "obligor": "loan", "ead": 5, "start": "6m"}], "lgd_model": "frye-jacobs"},
    {"exposures": [{"id": "second", "obligor": "loan", "ead": 5, "maturity": "6m"}]},
    {"correlation": {"within": 0.1, "between": -0.101}, "copula": {"family": "gaussian"}},  # the Cholesky route
    {"simulation": {"scenarios": 512, "seed": 1, "variance_reduction": "none"}, "discount": {"rate": 0.03}},
    {
        "obligors": [
            {"id": str(j), "sector": "a", "rating": "B", "ead": 1, "lgd": f"beta(2,{2 + j})", "parent": str(j // 2)}
            for j in range(400)
        ],
        "groups": {"column": "parent", "correlation": 0.5},
        "lgd_model": "frye-jacobs",
        "deals": [{"deal": "new", "obligor": "0", "ead": 1, "lgd": 0.5}],
    },
    {
        "ratings": {"transitions": [[0.9, 0.09, 0.01], [0.1, 0.8, 0.1]], "names": ["A", "B", "D"]},
        "migration": {"spreads": {"A": 0.01, "B": 0.05}},
        "obligors": [{"id": "bond", "sector": "a", "rating": "A", "ead": 1, "lgd": 0.5, "maturity": 5, "rate": 0.04}],
        "basel": {},
    },
    {"hedges": [{"obligor": "loan", "notional": 1, "lgd": 0.6, "seller": "large"}]},
    {  # so many exposures and horizons that the errors of small names are not read batch by batch
        "obligors": [{"id": str(j), "sector": "a", "rating": "B", "ead": 1, "lgd": 0.5} for j in range(11_000)],
        "horizons": [f"{months}m" for months in range(1, 13)],
    },
]


def compile_kernels() -> None:
    """Compile and cache every kernel, so that no later run waits."""
    from ccportfolio import jit, sources
    from ccportfolio.api import simulate
    from ccportfolio.batch.observer import COMPILING
    from ccportfolio.cli.progress import display
    from ccportfolio.report import write_report

    events, uncached = list[bool](), list[str]()
    with display(quiet=False) as observer, jit.watched(events.append, uncached.append):
        observer.progress(COMPILING, 0, 1)
        results = [simulate(_BASE | changes) for changes in BOOKS]
        with tempfile.TemporaryDirectory() as folder:
            write_report(results[0], Path(folder))  # matplotlib lists the fonts, once
    # An editable install has no bytecode, and never gets any where PYTHONDONTWRITEBYTECODE is set, as in many images.
    compileall.compile_dir(sources.ROOT / "ccportfolio", quiet=2)
    if uncached:
        raise OSError(uncached[0])
    show("Compiled every kernel." if events else "Every kernel was compiled already.")
