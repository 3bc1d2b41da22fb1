"""Every output table, declared once. Its file, its attribute of a result and its sheet follow from its entry here.

docs/user/outputs.md gives the columns' meanings.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from ccportfolio.version import FORMAT_VERSION

_TYPES = {
    "": pa.float64(),
    "share": pa.float64(),  # shown as a percentage
    "ratio": pa.float64(),  # shown as a plain number
    "id": pa.string(),  # text that differs from row to row
    "label": pa.string(),  # text with few values
    "count": pa.int64(),
    "flag": pa.bool_(),
}


@dataclass(frozen=True)
class Output:
    columns: str  # each is `name` or `name:kind`, with "?" after it if only the runs that supply it have it
    sheet: str = ""  # in the workbook; none if empty
    title: str = ""
    largest: str = "horizon"  # a sheet that would be too long keeps the rows in which this is largest
    amounts: bool = True  # whether its columns of no kind hold money
    long: bool = False  # whether it grows with the book or the scenarios, so that it should be read in parts

    @cached_property
    def kinds(self) -> dict[str, str]:
        return dict(column.rstrip("?").partition(":")[::2] for column in self.columns.split())

    def schema(self, supplied: Collection[str] = ()) -> pa.Schema:
        """Return the columns that every run has, and those of the others that are ``supplied``."""
        fields = [
            (name, _TYPES[kind])
            for column, (name, kind) in zip(self.columns.split(), self.kinds.items(), strict=True)
            if not column.endswith("?") or name in supplied
        ]
        return pa.schema(fields, metadata={"format_version": str(FORMAT_VERSION)})


# Why a row of `returns` has no RAROC:
NEGATIVE_CAPITAL = "negative capital"
NO_CAPITAL = "capital near zero"

_ESTIMATE = "value stderr ci_low ci_high"
_RISK = f"horizon measure:label level threshold {_ESTIMATE}"

OUTPUTS = {  # in the order of the workbook
    "risk": Output(_RISK, "Risk", "Every measure, at each horizon and level"),
    "scenarios": Output("horizon scenario:count weight loss defaults:count default_loss? migration_loss?", long=True),
    "standalone": Output("horizon segmentation:label segment:label scenario:count weight loss", long=True),
    "segments": Output(
        "horizon level segmentation:label segment:label ead el var es es_stderr standalone_var standalone_es "
        "standalone_var_stderr standalone_es_stderr var_stderr var_smoothed:flag capital capital_stderr",
        "Segments",
        "Contributions of segments",
        largest="es",
        long=True,
    ),
    "contributions": Output(
        "horizon level obligor:id sector:label ead el var es es_stderr rating:label count:count pd "
        "var_stderr var_smoothed:flag group:label name:id? capital capital_stderr",
        long=True,
    ),
    "groups": Output(
        "horizon level group:id obligors:count ead el es es_stderr capital capital_stderr",
        "Groups",
        "Contributions of groups of connected obligors",
        largest="es",
        long=True,
    ),
    "stress": Output(
        f"stress:label {_RISK} change change_stderr immediate_loss",
        "Stresses",
        "Every measure under each stress, and its change",
    ),
    "stress_segments": Output(
        "stress:label horizon segmentation:label segment:label el el_change el_stderr",
        "Stress by segment",
        "Each segment's expected loss under each stress, from today to each horizon",
        largest="el",
        long=True,
    ),
    "returns": Output(
        "segmentation:label segment:id ead income el capital raroc:share raroc_stderr:share economic_profit "
        "economic_profit_stderr capital_stderr years:ratio note:label name:id",
        "Returns",
        "Income, return on capital and economic profit, to the capital's horizon",
        largest="ead",
        long=True,
    ),
    "limits": Output(
        "by:label segment:id measure:label value stderr limit use:share breached:flag use_stderr:share in_doubt:flag "
        "max_share:share number:count name:id",
        "Limits",
        "The use of each limit, at the capital's horizon and level",
        largest="use",
        long=True,
    ),
    "deals": Output(
        "deal:id level ead el var_change es_change es_change_stderr required_spread:share var_change_stderr "
        "required_spread_stderr:share var_smoothed:flag capital capital_stderr",
        "Deals",
        "What each deal alone would add to the book, at the capital's horizon",
        largest="ead",
    ),
    "reverse": Output(
        "loss probability:share kind:label name:id mean stderr probability_stderr:share el borrower:id",
        "Reverse stress test",
        "Means in the outcomes that exceed each given loss: factors in standard deviations, and parts' losses",
        largest="mean",
        long=True,
    ),
    "tranches": Output(
        "horizon tranche:label attach:share detach:share el:share el_stderr:share pd:share pd_stderr:share",
        "Tranches",
        "Each tranche's expected loss as a share of it, and the chance that it is touched",
        amounts=False,
    ),
    "basel": Output(
        "obligor:id exposure:id asset_class:label ead pd:share lgd:share maturity:ratio correlation:ratio "
        "risk_weight:share rwa capital name:id?",
        "Basel",
        "Basel IRB capital of each exposure",
        largest="capital",
        long=True,
    ),
    "basel_segments": Output(
        "segmentation:label segment:label ead rwa capital",
        "Basel by segment",
        "IRB capital of segments",
        largest="capital",
    ),
    "capital_bridge": Output(
        "step:label capital change stderr", "Capital bridge", "From IRB capital to economic capital", largest="capital"
    ),
    "mitigation": Output(
        "step:label measure:label value change change_stderr",
        "Mitigation",
        "From the gross risk to the net: what collateral, guarantees and hedges take off",
        largest="value",
    ),
    "protection": Output(
        "horizon level provider:id name:id? kind:label borrowers:count same_group:count covered pd:share "
        "expected_payment expected_unpaid tail_payment tail_payment_stderr correlation:ratio max_correlation:ratio",
        "Protection",
        "How much rests on each guarantor or seller, and how closely it is tied to its borrowers",
        largest="covered",
    ),
    "explanation": Output(
        "step:label measure:label value change change_stderr",
        "Explanation",
        "From the earlier run's figures to this run's, a step at a time",
        largest="value",
    ),
    "explanation_obligors": Output(
        "obligor:id name:id obligor_a:id status:label changes:label capital_change capital_change_stderr "
        "capital_a capital_b ead_a ead_b sector_a:label sector_b:label rating_a:label rating_b:label "
        "pd_a:share pd_b:share lgd_a:share lgd_b:share",
        long=True,
    ),
    "loss_split": Output(
        "horizon level part:label el es es_stderr", "Loss split", "Loss from defaults, and from changes of rating"
    ),
    "rating_mix": Output(
        "horizon level rating:label today:share mean:share tail:share",
        "Rating mix",
        "Each rating's share of exposure: today, on average at the horizon, and beyond VaR",
        amounts=False,
    ),
    "valuations": Output(
        "horizon exposure:id obligor:id rating:label probability value name:id?",
        "Valuations",
        "The value of each exposure at each end rating",
        long=True,
    ),
    "tail_sectors": Output(
        "horizon level sector:label obligors:count default_rate:share tail_default_rate:share "
        "tail_default_rate_stderr:share",
        "Tail by sector",
        "Default rates on average, and beyond VaR",
        amounts=False,
    ),
    "tail_factors": Output(
        "horizon level factor:label mean stderr",
        "Tail by factor",
        "Each factor's mean beyond VaR, in standard deviations; bad is negative",
        amounts=False,
    ),
    "concentration": Output(
        "horizon level es granular_es difference difference_stderr",
        "Concentration",
        "ES beside that of the infinitely granular book",
    ),
    "loss_distribution": Output(
        "horizon loss_from loss_to probability cdf", "Loss distribution", "The probability of each band of loss"
    ),
    "exceedance_curve": Output("horizon loss probability ci_low ci_high", "Exceedance", "The chance of a greater loss"),
    "default_timing": Output(
        "time expected_defaults:ratio el", "Default timing", "Cumulative expected defaults and loss", largest="time"
    ),
    "pd_curves": Output(
        "rating:label obligors:count time pd", "PD curves", "Cumulative PD by rating", largest="obligors", amounts=False
    ),
    "convergence": Output(
        f"horizon scenarios:count measure:label level {_ESTIMATE}", "Convergence", "The estimates as the run went on"
    ),
}

SCHEMAS = {name: output.schema() for name, output in OUTPUTS.items()}


def output(name: str) -> Output:
    if name not in OUTPUTS:
        raise KeyError(f"{name!r} is not an output table. The tables are {', '.join(OUTPUTS)}.")
    return OUTPUTS[name]


def conformed(name: str, part: pa.Table) -> pa.Table:
    """Give a part from another release this one's columns, null where it lacks them. Its other columns follow."""
    present = part.column_names
    if name not in OUTPUTS or present == SCHEMAS[name].names:
        return part
    known = OUTPUTS[name].schema(present)
    fields = [*known, *(field for field in part.schema if field.name not in known.names)]
    columns = [part[field.name] if field.name in present else pa.nulls(len(part), field.type) for field in fields]
    return pa.Table.from_arrays(columns, schema=pa.schema(fields, known.metadata))
