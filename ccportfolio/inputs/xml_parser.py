"""An XML parser that expands no entities and opens nothing that a document names."""

from typing import NoReturn
from xml.parsers import expat

from ccportfolio.errors import InputError, quote


def new_parser(name: str, encoding: str | None = None) -> expat.XMLParserType:
    """Return a streaming parser for the document that ``name`` labels. ``encoding`` outranks the declared one."""
    parser = expat.ParserCreate(encoding)
    parser.buffer_text = True

    def refuse(entity: str, *_: object) -> NoReturn:
        raise InputError(
            f"{name}, line {parser.CurrentLineNumber}: the XML entity {quote(entity)} is not expanded, because "
            "entities can read other files. Write its text in its place."
        )

    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    return parser
