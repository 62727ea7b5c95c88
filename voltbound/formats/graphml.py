"""Read a transport problem from GraphML.

NetworkX's own reader is not used: it gives no line numbers, and silently drops defaults and repeated edges.
"""

from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

import networkx as nx

from voltbound.digital.errors import InputError
from voltbound.digital.model.size_limits import NESTING, check_nonzeros
from voltbound.formats.source import Source
from voltbound.models.problem import Problem, model_of
from voltbound.models.transport import LINE, Transport
from voltbound.parsing.words import number, unknown

_ATTRIBUTES = {"node": ("demand",), "edge": ("capacity", "weight", "fixed", "curve")}
# Graph editors add these, so they are ignored without a warning.
_DISPLAY_ATTRIBUTES = ("id", "key", "label", "name", "description", "url", "x", "y", "r", "g", "b", "size", "color")


@dataclass
class _Element:
    """An XML element, with its line number."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["_Element"] = field(default_factory=list)
    text: list[str] = field(default_factory=list)

    def all(self, tag: str) -> list["_Element"]:
        return [child for child in self.children if child.tag == tag]

    def required(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise InputError(f"this {self.tag} has no {attribute}", line=self.line)
        return self.attributes[attribute]


def read_graphml(source: Source) -> Problem:
    try:
        check_nonzeros(source.text.count("<") // 2, "the model")
        problem = Transport(_GraphmlReader(source, _parse(source.text)).graph())
    except InputError as error:
        raise source.error(error.cause, error.line) from None
    model_of(problem).path = source.path
    return problem


def _parse(text: str) -> _Element:
    """Parse XML and return the root element. Tags and attribute names are put in lower case."""
    parser, open_elements = expat.ParserCreate("utf-8"), [_Element("", {}, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = _Element(
            tag.rpartition(":")[2].lower(),
            {name.lower(): value for name, value in attributes.items()},
            parser.CurrentLineNumber,
        )
        open_elements[-1].children.append(element)
        open_elements.append(element)
        if len(open_elements) > NESTING:
            raise InputError(f"the elements are nested more than {NESTING} deep, which is the limit", line=element.line)

    def refuse_entity(*_: Any) -> None:
        raise InputError("entity declarations are not supported", line=parser.CurrentLineNumber)

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entity
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda data: open_elements[-1].text.append(data)
    skipped = text[: len(text) - len(text.lstrip())].count("\n")
    if skipped and text.lstrip().startswith("<?xml"):  # nothing may come before the declaration
        text = "\n" * skipped + text[text.index("?>") + 2 :] if "?>" in text else text
    try:
        parser.Parse(text.lstrip(" \t").encode(), True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {expat.errors.messages[error.code]}", line=error.lineno) from None
    return open_elements[0].children[0]


class _GraphmlReader:
    """Turns a GraphML document into the NetworkX graph that `Transport` takes."""

    def __init__(self, source: Source, root: _Element) -> None:
        if root.tag != "graphml" or len(root.all("graph")) != 1:
            raise InputError("expected a graphml element with one graph", line=root.line)
        self._source, self._graph = source, root.all("graph")[0]
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, _Element]] = {"node": {}, "edge": {}}
        for key in root.all("key"):
            self._declare_key(key)

    def _declare_key(self, key: _Element) -> None:
        """Record the name and default of a `<key>`. A name such as `demand.oil` applies to one commodity."""
        name, owner = (
            key.attributes.get("attr.name", key.required("id")).strip(),
            key.attributes.get("for", "all").lower(),
        )
        base, dot, commodity = name.partition(".")
        self._names[key.required("id")] = name = base.lower() + dot + commodity
        owners = [kind for kind, known in _ATTRIBUTES.items() if owner in (kind, "all") and base.lower() in known]
        for kind in owners:
            self._defaults[kind] |= dict.fromkeys([name], key.all("default")[0]) if key.all("default") else {}
        if not owners and owner in _ATTRIBUTES and name not in _DISPLAY_ATTRIBUTES and "attr.name" in key.attributes:
            self._source.note(f"ignored: {unknown(f'{owner} attribute', name, _ATTRIBUTES[owner])}", key.line)

    def graph(self) -> Any:
        graph, directed = nx.MultiDiGraph(), self._graph.attributes.get("edgedefault", "").lower() == "directed"
        for element in self._graph.children:
            if element.tag == "hyperedge" or element.all("graph"):
                raise InputError("hyperedges and nested graphs are not supported", line=element.line)
        for node in self._graph.all("node"):
            if node.required("id") in graph:
                raise InputError(f"two nodes are named {node.required('id')!r}", line=node.line)
            graph.add_nodes_from([(node.required("id"), self._data(node))])
        for edge in self._graph.all("edge"):
            ends, key = (edge.required("source"), edge.required("target")), edge.attributes.get("id")
            if missing := [end for end in ends if end not in graph]:
                raise InputError(unknown("node", missing[0], graph), line=edge.line)
            if edge.attributes.get("directed", "true" if directed else "false").lower() not in ("true", "1"):
                raise InputError('this edge has no direction; set edgedefault="directed" on the graph', line=edge.line)
            if key is not None and graph.has_edge(*ends, key):
                raise InputError(f"two edges between the same nodes have the id {key!r}", line=edge.line)
            graph.add_edges_from([(*ends, key, self._data(edge))])
        return graph if graph.number_of_edges() > len(set(graph.edges())) else nx.DiGraph(graph)

    def _data(self, element: _Element) -> dict[Any, Any]:
        """Return the attributes of a node or an edge, with the defaults filled in."""
        given: dict[str, _Element] = {}
        for item in element.all("data"):
            if item.required("key") not in self._names:
                raise InputError(unknown("key", item.required("key"), self._names), line=item.line)
            if given.setdefault(name := self._names[item.required("key")], item) is not item:
                raise InputError(f"{name} is given twice", line=item.line)
        data: dict[Any, Any] = {LINE: element.line}
        for name, item in (self._defaults[element.tag] | given).items():
            (base, dot, commodity), text = name.partition("."), "".join(item.text).strip()
            if base not in _ATTRIBUTES[element.tag] or not text:
                continue
            try:
                value = text if base == "curve" else number(text, finite=False)
            except InputError as error:
                raise InputError(f"{name}: {error.cause}", line=item.line) from None
            if base in data and not (dot and isinstance(data[base], dict)):
                raise InputError(f"{base} is given both with and without a commodity", line=item.line)
            data[base] = data.get(base, {}) | {commodity: value} if dot else value
        return data
