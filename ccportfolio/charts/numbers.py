"""Numbers as people read them: 1.2 bn, 99.9%, and no more digits than an error supports."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal, localcontext

MISSING = "–"
EXACT_DIGITS = 4
MOST_DIGITS = 5
_NAMES = {0: "", 3: "k", 6: "m", 9: "bn", 12: "tn"}
_WORDS = {3: "thousands", 6: "millions", 9: "billions", 12: "trillions"}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)) + 1e-12)


def fixed(value: float, decimals: int) -> str:
    """Round to ``decimals`` places, which may be fewer than none, with a true minus sign and no minus zero."""
    if not math.isfinite(value):
        return MISSING
    decimals = int(decimals)  # Decimal takes no NumPy integer
    # As in Excel: 15 digits count and a tie goes away from zero, so that a figure rounds alike in every unit.
    with localcontext(Context(rounding=ROUND_HALF_UP)):
        rounded = Decimal(f"{value:.15g}").scaleb(decimals).to_integral_value().scaleb(-decimals)
        return f"{rounded:z,.{max(decimals, 0)}f}".replace("-", "−")


def significant(value: float, digits: int = 3) -> str:
    """Round to at most ``digits`` significant digits, or to a whole number if that has more."""
    if value == 0 or not math.isfinite(value):
        return fixed(value, 0)
    exponent = _exponent(value)
    if not -7 < exponent < 15:
        mantissa, power = f"{value:.{digits - 1}e}".split("e")
        return f"{significant(float(mantissa), digits)}×10{str(int(power)).translate(_RAISED)}"
    text = fixed(value, max(0, digits - 1 - exponent))
    return text.rstrip("0").rstrip(".") if "." in text else text


def about(value: float) -> float:
    """Round to two significant digits."""
    return float(f"{value:.2g}")


def places(value: float, stderr: float) -> int | None:
    """Return the decimal place of the error's first digit, or of its second after a 1; None if there is no error."""
    if not stderr > 1e-12 * abs(value) or not math.isfinite(stderr):  # below that it is floating-point noise
        return None
    exponent = _exponent(stderr)
    supported = -exponent + (stderr < 1.95 * 10.0**exponent)
    if not value:
        return supported
    if supported < -_exponent(
        value
    ):  # a figure below its error gets one digit more, so that 500 ± 2,000 does not read 0
        return supported + 1
    return min(supported, MOST_DIGITS - 1 - _exponent(value))


def supported(value: float, stderr: float = 0.0) -> str:
    """Round a value to the digits that its standard error supports."""
    decimals = places(value, stderr)
    return significant(value, EXACT_DIGITS) if decimals is None or decimals > 12 else fixed(value, decimals)


def error_of(value: float, stderr: float) -> str:
    """Round an error to the last place of its value, but never down to zero."""
    decimals = places(value, stderr)
    if decimals is None:
        return "0" if math.isfinite(stderr) else MISSING
    return significant(stderr, 1) if decimals > 12 else fixed(max(stderr, 10.0**-decimals), decimals)


@dataclass(frozen=True)
class Unit:
    """A power of a thousand in which amounts are shown."""

    power: int = 0

    @classmethod
    def of(cls, *amounts: float) -> "Unit":
        """Choose the unit that suits the largest of ``amounts``."""
        largest = max((abs(amount) for amount in amounts if math.isfinite(amount)), default=0)
        return cls(0 if largest < 10_000 else _exponent(largest) // 3 * 3)

    @classmethod
    def of_table(cls, amounts: Iterable[float]) -> "Unit":
        """Choose a unit for many amounts. It lets the largest reach 9,999, which spares the rest their zeros."""
        largest = max((abs(amount) for amount in amounts if math.isfinite(amount)), default=0)
        return cls(0 if largest < 100_000 else _exponent(largest / 10) // 3 * 3)

    @property
    def size(self) -> float:
        return 10.0**self.power

    @property
    def name(self) -> str:
        return _NAMES.get(self.power, "×10" + str(self.power).translate(_RAISED))

    def heading(self, currency: str) -> str:
        return f"{currency} {self.name}".strip() if currency else _WORDS.get(self.power, self.name)

    def after(self, number: str) -> str:
        return f"{number} {self.name}" if self.name and number not in ("0", MISSING) else number

    def value(self, amount: float, stderr: float = 0.0) -> str:
        return supported(amount / self.size, stderr / self.size)

    def error(self, amount: float, stderr: float) -> str:
        return error_of(amount / self.size, stderr / self.size)


def amount(value: float, stderr: float | None = None) -> str:
    """Write 1.2 bn: to three digits, or to those that ``stderr`` supports."""
    unit = Unit.of(value)
    return unit.after(significant(value / unit.size) if stderr is None else unit.value(value, stderr))


def percent(share: float, digits: int = 3) -> str:
    """Write a share to ``digits`` significant digits, and to more where it would pass for 100%."""
    if not math.isfinite(share):
        return MISSING
    if 0.99 < share < 1 - 1e-12:
        digits = max(digits, 1 - _exponent(1 - share))
    return significant(100 * share, digits) + "%"


def signed(text: str) -> str:
    """Put a plus sign before a written number that is above zero."""
    return "+" + text if text[0].isdigit() and any(digit in text for digit in "123456789") else text
