"""The columns of every output table, declared once. docs/outputs.md gives their meanings."""

import pyarrow as pa

from ccportfolio.version import FORMAT_VERSION

_TEXT = {"measure", "obligor", "sector", "rating", "segmentation", "segment", "stress"}
_COUNTS = {"scenario", "scenarios", "defaults", "count", "obligors"}
_ESTIMATE = "value stderr ci_low ci_high"
_RISK = f"horizon measure level threshold {_ESTIMATE}"

_COLUMNS = {
    "risk": _RISK,
    "loss_distribution": "horizon loss_from loss_to probability cdf",
    "scenarios": "horizon scenario weight loss defaults",
    "contributions": "horizon level obligor sector ead el var es es_stderr rating count pd",
    "segments": "horizon level segmentation segment ead el var es es_stderr "
    "standalone_var standalone_es standalone_var_stderr standalone_es_stderr",
    "standalone": "horizon segmentation segment scenario weight loss",
    "stress": f"stress {_RISK} change change_stderr",
    "exceedance_curve": "horizon loss probability ci_low ci_high",
    "convergence": f"horizon scenarios measure level {_ESTIMATE}",
    "default_timing": "time expected_defaults el",
    "tail_sectors": "horizon level sector obligors default_rate tail_default_rate tail_default_rate_stderr",
    "concentration": "horizon level es granular_es difference difference_stderr",
    "pd_curves": "rating obligors time pd",
}

SCHEMAS = {
    table: pa.schema(
        [(c, pa.string() if c in _TEXT else pa.int64() if c in _COUNTS else pa.float64()) for c in columns.split()],
        metadata={"format_version": str(FORMAT_VERSION)},
    )
    for table, columns in _COLUMNS.items()
}
