"""What a lender's column may be for. The draft of a config, and the warning of unused columns, both read this table."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ccportfolio.errors import printable, quote
from ccportfolio.inputs.book.columns import bare_header, is_misspelt, ours
from ccportfolio.inputs.book.contents import Contents
from ccportfolio.inputs.context import listed
from ccportfolio.inputs.tables import Table
from ccportfolio.inputs.values.units import words_of


@dataclass(frozen=True, kw_only=True)
class Role:
    """Patterns match a whole header, in lower case and without its unit, its punctuation and its words of age."""

    noun: str  # as in "it is the ..."
    headers: tuple[str, ...]  # the likeliest first; two columns that match the same one are rivals
    doubtful: str = ""  # headers that mean something else as often, and are never taken without asking
    never: str = ""  # words that rule a header out
    fits: Callable[[Contents], bool]  # what the column must hold
    tells: Callable[[Contents], bool] | None = None  # contents that give it away under any header
    cost: str  # what is wrong while the right column is unused; <values> are its cells
    remedy: str = ""  # how to use <column>, if not by naming it under `columns`
    read_by: str = ""  # the config's dotted key that reads it, if not `columns`
    warned: bool = True  # whether `check` and `run` name it, as the draft always does


_NUMBER = r"(?:id|no|nr|num|number|ref|reference|code|key)"
_PARTY = (
    r"(?:obligor|borrower|counterparty|cpty|cust(?:omer)?|cif|cliente?|issuer|debtor|company|kunden?|kreditnehmer|"
    r"schuldner|emprunteur|contrepartie|prestatario|deudor|debitore|controparte|debiteur|klant)"
)
_NAME = "name|ticker|entity|reference entity"
_ANY_PARTY = (
    rf"(?:(?:direct|primary|main) )?(?:{_PARTY}|member|cp|loan ?taker|lessee|applicant|(?:account|card) ?holder|"
    r"household|person|party|firm|buyer|user|mortgagor|socio|mitglied)"
)
PLAINLY_A_BORROWER = re.compile(rf"{_PARTY} ?{_NUMBER}|{_PARTY}(?: name)?|{_NAME}")
SECURITY_CODES = re.compile(rf"(?:isin|cusip|sedol)(?: {_NUMBER})?")
_LOAN = r"(?:loan|facility|exposure|contract|account|acct|deal|agreement|lease|mortgage)"
_OWED = r"(?:exposure|outstanding|outst|balance|bal|saldo|upb|owed|owing|encours|restschuld)"
_NEUTRAL = r"(?:total|loan|principal|prin|size|amount|amt|unpaid|remaining|gross|value|debt)"
_PARENT = r"(?:parent(?: company| group)?|(?:borrower|obligor|counterparty|economic|connected) group)"
OTHER_TERM = (  # than one year
    r"life ?time|monthly|quarterly|(?<![\d.])(?:(?:[2-9]|[1-3]\d)[ -]?y(?:ea)?r?s?|(?:[136]|18|24|36|60) ?m)\b"
)
_PD = r"(?:\w+ ){0,2}pd(?: ?\w+){0,2}|prob(?:ability)?(?: of)? default|default prob(?:ability)?"
_UNDRAWN = "undrawn|undisbursed|unused|unutili[sz]ed|available"
LIMIT = rf"(?!.*\b(?:{_UNDRAWN})\b).*\b(?:limit|commitment|committed)(?: amount| amt| balance)?"
_CONVERTED = re.compile(r"[$€£¥]|\b(?:usd|eur|gbp|chf|jpy|lcy|base|reporting)\b")
_OTHER_PD = rf".*(?:{OTHER_TERM}|cumulative|stress)"

ROLES = {
    "id": Role(
        noun="loan's id",
        headers=(
            rf"{_LOAN} ?(?:{_NUMBER}|identifier|sequence number)\b.*|{_NUMBER} {_LOAN}",
            "loan|facility|contract|account",
            SECURITY_CODES.pattern,
        ),
        fits=Contents.has_names,
        cost="a loan that is listed twice counts twice",
        warned=False,
    ),
    "obligor": Role(
        noun="obligor",
        headers=(
            rf"{_ANY_PARTY} ?{_NUMBER}|{_NUMBER} {_ANY_PARTY}",
            rf"{_ANY_PARTY}(?: ?name)?|name (?:of )?{_ANY_PARTY}",
            _NAME,
        ),
        doubtful="country(?: name)?|sovereign",
        fits=Contents.has_names,
        cost="one borrower's loans default separately",
    ),
    "ead": Role(
        noun="ead",
        headers=(
            "ead|exposure at default",
            rf"(?:{_NEUTRAL} )*{_OWED}(?: {_NEUTRAL}| {_OWED})*|due to \w+|out prncp|(?:unpaid|remaining) principal",
            r"(?:notional|nominal|par|face|drawn|carrying)(?: amount| value)?",
            rf"(?:\w+ ){{0,3}}(?:{_OWED}|ead)(?: \w+){{0,2}}|(?:{_NEUTRAL} )*(?:amount|amt|amnt|principal)|loan size|"
            r"(?:disbursement|disbursed|funded)(?: gross| amount| amnt)?|(?:market|book) value|\w+ s obligation",
        ),
        never=(
            "date|type|class|id|limit|undrawn|collateral|interest|fees?|arrears|overdue|past due|escrow|"
            "deposits?|savings|provision|ratio|days|code"
        ),
        fits=Contents.has_amounts,
        cost="every amount is wrong",
        warned=False,
    ),
    "count": Role(
        noun="count",
        headers=(
            r"(?:(?:n|no|nr|num|number)(?: of)? )(?:loans|accounts|borrowers|obligors|customers|contracts)|"
            r"(?:loan|account|borrower|obligor|customer) count|loans|accounts|borrowers|obligors|anzahl|n",
        ),
        fits=Contents.has_counts,
        cost="a pool of borrowers defaults as one",
    ),
    "sector": Role(
        noun="sector",
        headers=(
            r"(?:sector|industry|branche)(?: name| group| code)?",
            r"\w+ (?:sector|industry|branche)(?: name| group| code)?|business(?: line)?|sector classification.*",
        ),
        never="system|type",
        fits=Contents.has_sectors,
        cost="all borrowers are in one sector",
        warned=False,
    ),
    "rating": Role(
        noun="rating",
        headers=("rating|grade|risk class", r"(?:\w+ ){0,3}(?:rating|grade)(?: class| grade)?"),
        never="guarantor|parent|country",
        fits=Contents.has_ratings,
        cost="the PDs do not follow it",
    ),
    "pd": Role(
        noun="pd",
        headers=(rf"(?!{_OTHER_PD})(?:{_PD})",),
        doubtful=rf"(?={_OTHER_PD})(?:{_PD})|default rate",
        never="guarantor|parent|date|rating|grade|class|band|bucket|score",
        fits=Contents.has_rates,
        cost="the PDs come from elsewhere",
    ),
    "spread": Role(
        noun="spread",
        headers=(r"(?:cds|credit) spread(?: 5y)?|(?:5y )?cds(?: 5y)?|5y",),
        fits=Contents.has_rates,
        cost="the PDs come from elsewhere",
        warned=False,
    ),
    "lgd": Role(
        noun="lgd",
        headers=(r"(?:\w+ )?lgd(?: rate| estimate| downturn)?|loss given default|(?:loss )?severity",),
        fits=Contents.has_loss_rates,
        cost="the LGDs come from elsewhere",
    ),
    "recovery": Role(
        noun="recovery",
        headers=(r"(?:\w+ )?recovery(?: rate)?|rr|rec rate",),
        fits=Contents.has_loss_rates,
        cost="the LGDs come from elsewhere",
    ),
    "lgd_sd": Role(noun="lgd_sd", headers=("lgd (?:std|stdev|vol)",), fits=Contents.has_rates, cost="LGDs are fixed"),
    "maturity": Role(
        noun="maturity",
        headers=(
            r"(?:\w+ )?(?:maturity|expiry)(?: date| dt)?|mat date|(?:end|last repayment) date",
            r"(?:remaining|residual|rem) (?:term|tenor|life)|(?:time |remaining )?to (?:\w+ )?maturity|restlaufzeit",
            r"(?:loan )?(?:term|tenor)|loan duration|laufzeit",
        ),
        fits=Contents.has_times,
        cost="no loan ever matures",
    ),
    "start": Role(noun="start", headers=("start date",), fits=Contents.has_times, cost="every loan is owed today"),
    "amortisation": Role(
        noun="amortisation",
        headers=(r"(?:amorti[sz]ation|repayment) (?:type|profile)",),
        fits=Contents.is_filled,
        cost="every loan is owed in full until it matures",
    ),
    "rate": Role(
        noun="rate",
        headers=(r"(?:interest|int|coupon) rate|coupon",),
        fits=Contents.has_rates,
        cost="annuities and migration have no interest rate",
        warned=False,
    ),
    "report_date": Role(
        noun="reporting date",
        headers=(
            r".*(?:\bas ?(?:of|at)\b|asofdate|report(?:ing)? ?(?:date|dt|month|period|quarter|year)|end of period|"
            r"cut ?off|valuation date|snapshot|stichtag).*|(?:period|month|quarter) end(?: date)?|"
            r"(?:position|extract|data|business|balance|reference|observation|statement) (?:date|dt|month)",
        ),
        doubtful="date|dt|datum|fecha|period|month|quarter|year|yyyymm|scenario|version",
        never="rating|pd|collateral|property|balance as|exposure as",
        fits=Contents.varies,
        cost="the loans of <values> are added up",
        remedy="add where: {<column>: <last>}",
    ),
    "currency": Role(
        noun="currency",
        headers=(r".*(?:currency|\bccy\b|\bcurr?\b|w[äa]e?hrung|\bdevise\b|moneda|valuta).*|denomination",),
        never="rate|collateral|limit",
        fits=Contents.has_several_words,
        tells=Contents.has_currency_codes,
        cost="its loans are in <values>, and are added up",
        remedy="add fx: {column: <column>, rates: {...}}, unless the amounts are converted already",
        read_by="fx",
    ),
    "parent": Role(
        noun="group of connected borrowers",
        headers=(
            rf"(?:{_NUMBER} )?ultimate {_PARENT}(?: {_NUMBER})?",
            rf"(?:{_NUMBER} )?{_PARENT}(?: {_NUMBER})?|(?:customer |client )?group {_NUMBER}|konzern",
            rf"(?:name )?(?:ultimate )?{_PARENT}(?: name)?|group name",
        ),
        doubtful=r"(?:customer |client )?group|holding|.*\bparent\b.*",
        fits=Contents.has_shared_names,
        cost="a group's members default separately",
        remedy="add groups: <column>",
        read_by="groups",
    ),
    "status": Role(
        noun="loan's status",
        headers=(r".*status.*|(?:ifrs ?9 )?stage|(?:in )?default(?:ed)?(?: flag)?|np[el](?: flag)?",),
        fits=Contents.marks_bad_loans,
        cost="loans that are closed or in default count as performing",
        remedy="choose among <values> with `where` or `exclude`",
    ),
    "undrawn": Role(
        noun="undrawn amount or the limit",
        headers=(
            r".*\b(?:undrawn|undisbursed|unused|unutili[sz]ed)(?: limit| commitments?)?(?: amount| amt| balance)?",
            r"available (?:limit|commitment|credit)",
            LIMIT,
        ),
        fits=Contents.has_amounts,
        cost="nothing more is drawn before a default",
        remedy="add commitments: {undrawn: <column>, ccf: 75%}, or `limit` for `undrawn`, with your own CCF",
        read_by="commitments",
    ),
    "ccf": Role(
        noun="credit conversion factor",
        headers=("ccf|(?:credit )?conversion factor|leq",),
        fits=Contents.has_rates,
        cost="it changes no EAD",
        remedy="give commitments ccf: {column: <column>}",
        read_by="commitments.ccf.column",
    ),
    "collateral": Role(
        noun="collateral",
        headers=(r"(?:collateral|security|property)(?: market)?(?: value| amount| valuation)|collateral",),
        fits=Contents.has_amounts,
        cost="it lowers no loss",
        remedy="add collateral: {value: <column>, types: {...}}, unless the lgd allows for it",
        read_by="collateral",
    ),
    "collateral_type": Role(
        noun="type of collateral",
        headers=(
            r"(?:collateral|security) (?:type|kind|class|category)|type of (?:collateral|security)",
            "collateral|security",
        ),
        fits=Contents.has_kinds,
        cost="it lowers no loss",
        remedy="name it as the `type` under `collateral`",
        read_by="collateral.type",
        warned=False,
    ),
    "guarantor": Role(
        noun="guarantor",
        headers=(rf"guarantor(?: {_NUMBER}| name)?|guaranteed by",),
        fits=Contents.has_some_names,
        cost="no guarantor pays",
        remedy="add guarantees: {guarantor: <column>}, unless the pd or the lgd allows for it",
        read_by="guarantees",
    ),
    "cover": Role(
        noun="guaranteed share",
        headers=(r"(?:guarantee )?cover(?:age)?(?: pct| percent)?|guaranteed? (?:share|pct|percent(?:age)?)",),
        fits=Contents.has_loss_rates,
        cost="it changes no guarantee",
        remedy="give guarantees share: {column: <column>}",
        read_by="guarantees.share.column",
        warned=False,
    ),
    "provision": Role(
        noun="provision",
        headers=(r"(?:specific |loan loss |loss |impairment )?(?:provisions?|allowance)(?: amount| amt| balance)?",),
        fits=Contents.has_amounts,
        cost="no loss on a loan in default is set against it",
        remedy="add defaulted: {provision: <column>}",
        read_by="defaulted.provision",
    ),
    "margin": Role(
        noun="margin",
        headers=(r"(?:(?:net |gross )?interest |credit |loan |lending )?margin(?: bps?| pct| percent| rate)?",),
        fits=Contents.has_rates,
        cost="no return on capital is worked out",
        remedy="add returns: {margin: {column: <column>}}",
        read_by="returns",
    ),
    "borrower_name": Role(
        noun="borrower's name",
        headers=(rf"{_ANY_PARTY} ?name|name (?:of )?{_ANY_PARTY}",),
        doubtful="(?:legal |full |short )?name",
        fits=Contents.has_names,
        cost="the results show only ids",
        remedy="add names: {column: <column>}",
        read_by="names",
    ),
    "participation": Role(
        noun="lender's share of the loan",
        headers=(r"(?:participation|ownership|(?:our|own|bank|lender) share)(?: share| pct| percent| rate)?",),
        fits=Contents.has_rates,
        cost="the whole loan counts",
        remedy="check that the ead allows for it",
    ),
    "region": Role(
        noun="country or region",
        headers=("(?:country|region)(?: name| code| of risk)?",),
        fits=Contents.varies,
        cost="borrowers in one place are no more alike than others",
        remedy="name it under `factors.by` or `risk.segments`",
        warned=False,
    ),
}

_FORMER = re.compile(
    r"\b(?:(?:at )?orig(?:inal|ination)?|initial|inicial|opening|beginning|starting|prior|prev(?:ious)?|old|"
    r"last (?:month|quarter|year)|approved|granted|sanctioned|at (?:issuance|issue|inception)|ursprünglicher?)\b"
)
_PRESENT = re.compile(r"\b(?:current|curr?(?= )|closing|ending|latest|actual|aktueller?|now|today)\b")


@dataclass(frozen=True, order=True)
class Rank:
    """How well a header names a role. The least is the best."""

    doubtful: bool
    pattern: int  # its place in the role's `headers`; -1 for our own name
    undated: bool = True  # it does not say "current"


def is_former(header: str) -> bool:
    """Whether a header says that its column is of an earlier day, as "Original balance" does."""
    return bool(_FORMER.search(bare_header(header, "")))


def says_converted(header: str) -> bool:
    """Whether the header of an amount names one currency for all its rows."""
    return bool(_CONVERTED.search(words_of(header)))


def rank(name: str, header: str) -> Rank | None:
    """Return how well a header names a role, or None if it does not."""
    if ours(header) == name:
        return Rank(doubtful=False, pattern=-1, undated=False)
    role = ROLES.get(name)
    if is_misspelt(header, name) and (role is None or not role.remedy):
        return Rank(doubtful=False, pattern=0)
    words = bare_header(header, name)
    if role is None or (role.never and re.search(rf"\b(?:{role.never})\b", words)):
        return None
    ageless = " ".join(_PRESENT.sub(" ", _FORMER.sub(" ", words)).split())
    matched = [place for place, pattern in enumerate(role.headers) if re.fullmatch(pattern, ageless)]
    if not matched:
        return Rank(doubtful=True, pattern=0) if role.doubtful and re.fullmatch(role.doubtful, ageless) else None
    if is_former(header):  # no better than the vaguest header
        return Rank(doubtful=False, pattern=max(len(role.headers) - 1, 1))
    return Rank(doubtful=False, pattern=matched[0], undated=not _PRESENT.search(words))


def ranked(name: str, headers: Iterable[str]) -> dict[str, Rank]:
    """Return the headers that may name a role, the likeliest first."""
    ranks = {header: found for header in headers if (found := rank(name, header))}
    return dict(sorted(ranks.items(), key=lambda item: item[1]))


def likely(name: str, headers: Iterable[str]) -> list[str]:
    """As ``ranked``, without the doubtful ones."""
    return [header for header, found in ranked(name, headers).items() if not found.doubtful]


def candidates(name: str, table: Table, headers: list[str]) -> dict[str, Rank]:
    """Return the columns that may have a role, by their header and their contents, the likeliest first."""
    role = ROLES[name]
    ranks = ranked(name, headers)
    for header in headers:
        if role.tells and header not in ranks and role.tells(Contents(table, header)):
            ranks[header] = Rank(doubtful=False, pattern=len(role.headers))
    return {header: found for header, found in ranks.items() if role.fits(Contents(table, header))}


def advice(name: str, column: Contents) -> str:
    """Say how to use a column in a role, and what it costs not to."""
    role = ROLES[name]
    remedy = role.remedy or f"add columns: {{{name}: <column>}}"
    text = f"If it is the {role.noun}, {remedy}. As it stands, {role.cost}."

    def filled_in(slot: re.Match[str]) -> str:
        if slot[1] == "column":
            return printable(column.header)
        if slot[1] == "values":
            return listed(column.labels.names)
        last = column.last_day()
        return quote(last[1][0] if last else column.labels.names[-1])

    return re.sub("<(column|values|last)>", filled_in, text)
