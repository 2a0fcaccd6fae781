"""Writing XML as nested calls."""

from collections.abc import Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_text, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def tag(kind: str, /, *content: Element | Mapping[str, object], **attributes: object) -> Element:
    """A mapping among the content gives a child per entry, which holds text or another mapping."""
    element = Element(kind, {key: _text(value) for key, value in attributes.items()})
    for part in content:
        if isinstance(part, Element):
            element.append(part)
            continue
        for key, value in part.items():
            if isinstance(value, Mapping | Element):
                element.append(tag(key, value))
            else:
                ElementTree.SubElement(element, key).text = _text(value)
    return element


def system(name: str, *content: Mapping[str, object]) -> Element:
    """One of Gazebo's plugins, such as DiffDrive."""
    words = "".join(f"-{c.lower()}" if c.isupper() else c for c in name).replace("nav-", "nav")
    return tag(
        "plugin", *content, filename=f"gz-sim{words}-system", name=f"gz::sim::systems::{name}"
    )


def document(root: Element) -> str:
    ElementTree.indent(root)
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(root, "unicode")}\n'
