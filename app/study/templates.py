"""Placeholders and Markdown in a study's wording."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import PurePosixPath

from jinja2 import StrictUndefined, Template, TemplateSyntaxError, nodes
from jinja2.sandbox import SandboxedEnvironment
from markdown_it import MarkdownIt
from markdown_it.renderer import RendererHTML
from markdown_it.token import Token
from markupsafe import Markup

_environment = SandboxedEnvironment(undefined=StrictUndefined, autoescape=False)
_markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
_PLAYERS = {
    **dict.fromkeys((".mp3", ".m4a", ".ogg", ".wav"), "audio"),
    **dict.fromkeys((".mp4", ".webm"), "video"),
}


def _media(_renderer: RendererHTML, tokens: Sequence[Token], index: int, *_: object) -> str:
    """`![Label](film.mp4 "captions.vtt")`, a recording or a picture, from the study's media folder."""
    token = tokens[index]
    file, label, captions = str(token.attrs["src"]), token.content, token.attrs.get("title")
    if (player := _PLAYERS.get(PurePosixPath(file).suffix.lower())) is None:
        return str(Markup('<img src="/media/{}" alt="{}" loading="lazy">').format(file, label))
    track = Markup('<track kind="captions" src="/media/{}" default>').format(captions) if captions else ""
    tag = Markup('<{0} controls playsinline preload="none" src="/media/{1}" aria-label="{2}">{3}</{0}>')
    return str(tag.format(player, file, label, track))


_markdown.add_render_rule("image", _media)


def media_in(source: str) -> Iterator[str]:
    """The files that some Markdown shows or plays."""
    for block in _markdown.parse(source) if "![" in source else ():
        for token in block.children or ():
            if token.type == "image":
                yield (file := _markdown.normalizeLinkText(str(token.attrs["src"])))
                if PurePosixPath(file).suffix.lower() in _PLAYERS and "title" in token.attrs:
                    yield str(token.attrs["title"])


@lru_cache(maxsize=4096)
def _compiled(source: str) -> Template:
    return _environment.from_string(source)


def fill(source: str, /, **values: object) -> str:
    """Plain text. The values are never themselves read as a template."""
    if "{" not in source:
        return source
    try:
        return _as_format(source).format_map(values)
    except (ValueError, KeyError):  # Jinja renders what is more than plain, and names what is missing.
        return _compiled(source).render(values)


@lru_cache(maxsize=4096)
def _as_format(source: str) -> str:
    """Returns a format string for plain placeholders, which is several times as quick to fill."""
    names = {name: f"\0{name}!s\1" for name in placeholders(source)}
    if "\0" in source or "\1" in source:
        raise ValueError("the wording holds a marker")
    marked = _compiled(source).render(names)
    return marked.replace("{", "{{").replace("}", "}}").replace("\0", "{").replace("\1", "}")


@lru_cache(maxsize=4096)
def placeholders(source: str) -> frozenset[str]:
    """Raises ValueError for anything but `{{ name }}`, so that wording cannot fail once it is checked."""
    if "{" not in source:
        return frozenset()
    try:
        tree = _environment.parse(source)
    except (TemplateSyntaxError, RecursionError) as error:
        raise ValueError(f"broken placeholder: {error}") from None
    found = list(tree.find_all(nodes.Node))
    if not all(isinstance(node, nodes.Output | nodes.TemplateData | nodes.Name) for node in found):
        raise ValueError("only plain placeholders such as {{ link }} are allowed")
    return frozenset(node.name for node in found if isinstance(node, nodes.Name))


@lru_cache(maxsize=512)
def prose(source: str) -> Markup:
    """Markdown as HTML; HTML in the source stays text."""
    return Markup(_markdown.render(source))
