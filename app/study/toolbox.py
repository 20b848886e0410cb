"""This module reads and checks the content of each factor's tool."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from pydantic import BaseModel

from app.study.content import GENERAL, Content, FixedText, Source, Sources
from app.study.explainers import Explainer, Explainers
from app.study.fields import Text
from app.study.files import Reader
from app.study.messages import ALWAYS_KNOWN
from app.study.protocol import Factor, Protocol
from app.study.tools import TOOL_NAMES, content_model
from app.study.wording import check_media, check_placeholders

C = TypeVar("C", bound=Content)
_SOURCES = "content/sources.toml"


@dataclass
class Toolbox:
    """The sources are keyed by their own id, and everything else by the factor's id."""

    sources: dict[str, Source] = field(default_factory=dict)
    content: dict[str, Content] = field(default_factory=dict)
    texts: dict[str, tuple[FixedText, ...]] = field(default_factory=dict)
    explainers: dict[str, tuple[Explainer, ...]] = field(default_factory=dict)
    sms_templates: dict[str, dict[str, Text]] = field(default_factory=dict)


def content_file(factor: Factor) -> str:
    return f"content/{factor.id}.toml"


def explainers_file(factor: Factor) -> str:
    return f"content/{factor.id}.explainers.toml"


def texts_file(factor: Factor) -> str:
    return f"sms_templates/{factor.id}.toml"


def wording_in(model: BaseModel, place: str = "") -> Iterator[tuple[str, Text]]:
    """Yields each translated text in a model, at any depth, with its place in the file."""
    for name in type(model).model_fields:
        here, value = f"{place}.{name}".lstrip("."), getattr(model, name)
        if isinstance(value, dict) and all(isinstance(words, str) for words in value.values()):
            yield here, value
        elif isinstance(value, BaseModel):
            yield from wording_in(value, here)
        elif isinstance(value, tuple):
            for number, entry in enumerate(value, 1):
                if isinstance(entry, BaseModel):
                    yield from wording_in(entry, f"{here}[{getattr(entry, 'id', number)}]")


def read_toolbox(reader: Reader, protocol: Protocol) -> Toolbox:
    listed = reader.parse(_SOURCES, Sources) if reader.has(_SOURCES) else Sources()
    toolbox = Toolbox({source.id: source for source in listed.sources} if listed else {})
    topics = {GENERAL, *(behaviour.id for behaviour in protocol.behaviours)}
    # With an unreadable list, every mention of a source would be reported as well.
    sources = set(toolbox.sources) if listed else None
    for factor in protocol.factors:
        if (content := _read_content(reader, factor)) is None:
            continue
        toolbox.content[factor.id] = content
        _check_tags(reader, content_file(factor), content, topics, sources)
        file = texts_file(factor)
        check_tags = partial(_check_tags, reader, file, topics=topics, sources=sources)
        toolbox.texts[factor.id] = content.read_fixed_texts(reader, file, check_tags)
        toolbox.sms_templates[factor.id] = content.read_sms_templates(reader, file)
        if content.has_explainers and (animated := _read_explainers(reader, explainers_file(factor))):
            _check_tags(reader, explainers_file(factor), animated, topics, sources)
            toolbox.explainers[factor.id] = animated.explainers
    return toolbox


def _read_content(reader: Reader, factor: Factor) -> Content | None:
    file, model = content_file(factor), content_model(factor.tool)
    if model.files_are_optional and not reader.has(file):
        return model()
    return _parse_with_wording(reader, file, model)


def _read_explainers(reader: Reader, file: str) -> Explainers | None:
    if not reader.has(file) or (animated := _parse_with_wording(reader, file, Explainers)) is None:
        return None
    for explainer in animated.explainers:
        for number, scene in enumerate(explainer.scenes, 1):
            for missing in (name for name in scene.media_files() if not reader.has(name)):
                place = f"explainers[{explainer.id}].scenes[{number}].drawing"
                reader.complain(file, place, f"there is no file {missing}")
    return animated


def _parse_with_wording(reader: Reader, file: str, model: type[C]) -> C | None:
    if (content := reader.parse(file, model)) is not None:
        for place, text in wording_in(content):
            allowed = ALWAYS_KNOWN | content.placeholders_at(place)
            check_placeholders(reader, file, place, text, allowed)
            check_media(reader, file, place, text)
    return content


def _check_tags(
    reader: Reader, file: str, content: Content, topics: set[str], sources: set[str] | None
) -> None:
    for name, pieces in content.pieces().items():
        for piece in pieces:
            if piece.behaviour not in topics:
                cause = f"{piece.behaviour!r} is not one of {', '.join(sorted(topics))}"
                reader.complain(file, f"{name}[{piece.id}].behaviour", cause)
            for unknown in sorted(set(piece.sources) - sources) if sources is not None else ():
                reader.complain(file, f"{name}[{piece.id}].sources", f"{unknown!r} is not in {_SOURCES}")


def unused_tools(protocol: Protocol | None) -> set[str]:
    used = {factor.tool for factor in protocol.factors} if protocol else set()
    return set(TOOL_NAMES) - used - {content_model(tool).extends for tool in used}
