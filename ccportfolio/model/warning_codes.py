"""Warnings with codes, by which programs tell them apart. docs/user/outputs.md lists the codes."""

INPUT = "input"  # the code of a warning that was given no other


class CodedWarning(str):
    """A warning's text, with its code. It is a string, since `provenance.warnings` and run.json promise text."""

    code: str

    def __new__(cls, text: str, code: str = INPUT) -> "CodedWarning":
        warning = super().__new__(cls, text)
        warning.code = code
        return warning


def code_of(warning: str) -> str:
    return warning.code if isinstance(warning, CodedWarning) else INPUT


def concerning(part: str, label: str, warning: str) -> CodedWarning:
    """Pass on a warning from a part of the run, such as a stress: "label: text", with the code "part.code"."""
    return CodedWarning(f"{label}: {warning}", f"{part}.{code_of(warning)}")
