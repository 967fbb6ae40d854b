"""XML in bounded memory: no entities, nothing fetched, and limits on what a parser must hold."""

from collections.abc import Iterable, Iterator
from typing import Any
from xml.sax import ContentHandler, SAXParseException

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from cranopt._base.errors import InputError

_DEEPEST, _MOST_NAMES, _LONGEST_NAME, _LONGEST_TAG = 100, 10_000, 500, 2**21


class Handler(ContentHandler):
    """Subclasses get tags without their prefix. `path` has the tags that are open."""

    def __init__(self) -> None:
        super().__init__()
        self.path: list[str] = []
        self.parser = create_parser(forbid_dtd=True)
        self.field_names: set[str] = set()
        self._unparsed = 0

    def start(self, tag: str, attributes: Any) -> None:
        """An element opens."""

    def end(self, tag: str) -> None:
        """An element closes."""

    def text(self, content: str) -> None:
        """Some of the text in an element."""

    def feed(self, pieces: Iterable[str | bytes]) -> Iterator[None]:
        """Parse the document, and pause after each piece."""
        self.parser.setContentHandler(self)
        try:
            for piece in pieces:
                self._unparsed += len(piece)
                self.parser.feed(piece)
                if self._unparsed > _LONGEST_TAG:
                    raise InputError(f"an XML tag is past the limit of {_LONGEST_TAG:,} characters")
                yield
            self.parser.close()
            yield
        except DefusedXmlException as error:
            raise InputError(
                "it has a DOCTYPE, whose entities are unsafe to read; remove it"
            ) from error
        except SAXParseException as error:
            raise InputError(
                f"line {error.getLineNumber()}: it is not valid XML ({error.getMessage()})"
            ) from error

    def startElement(self, name: str, attrs: Any) -> None:
        self._unparsed = 0
        names = [name, *attrs.keys()]
        if not self.field_names.issuperset(names):
            self.field_names.update(names)
            if len(self.field_names) > _MOST_NAMES or max(map(len, names)) > _LONGEST_NAME:
                raise InputError("its XML is past the limit on the number or length of names")
        if any(len(attrs[key]) > _LONGEST_NAME for key in names[1:] if key.startswith("xmlns")):
            raise InputError("its XML is past the limit on the length of a namespace")
        self.path.append(name.rpartition(":")[2])
        if len(self.path) > _DEEPEST:
            raise InputError(f"its XML is nested past the limit of {_DEEPEST} levels")
        self.start(self.path[-1], attrs)

    def endElement(self, name: str) -> None:
        self.end(self.path.pop())

    def characters(self, content: str) -> None:
        self._unparsed = 0
        self.text(content)
