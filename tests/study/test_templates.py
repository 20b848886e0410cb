import pytest
from jinja2 import UndefinedError

from app.study.templates import fill


@pytest.mark.parametrize(
    ("source", "filled"),
    [
        ("Hej {{ name }}, {{name}}!\n", "Hej {0.x} {{ n }}, {0.x} {{ n }}!"),
        ("{ {{ n }} } {0} {{- n -}} {# note #}100%", "{ 7.5 } {0}7.5100%"),
        ("{% raw %}{{ n }}{% endraw %} {{ n }}", "{{ n }} 7.5"),
        ("{{ n | int }}", "7"),
    ],
)
def test_braces_in_wording_and_in_values_stay_text(source, filled):
    assert fill(source, name="{0.x} {{ n }}", n=7.5) == filled


def test_a_missing_value_is_named():
    with pytest.raises(UndefinedError, match="link"):
        fill("{{ link }}")
