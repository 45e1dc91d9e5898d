import pytest

from sunahead.base.nesting import MAX_DEPTH, is_toml_too_deep, parse_json


def test_text_and_bytes_are_parsed_and_brackets_in_strings_do_not_count():
    assert parse_json(b'\xef\xbb\xbf{"a": [1]}') == {"a": [1]}
    assert parse_json('["\\"' + "[" * 99 + '"]') == ['"' + "[" * 99]
    assert parse_json("[" * MAX_DEPTH + "]" * MAX_DEPTH)


@pytest.mark.parametrize("form", ['a = "{}"', "a = '{}'", 'a = """\n"{}"\n""""', "a = '''\n{}'''", "# {}"])
def test_dots_and_brackets_in_toml_strings_and_comments_do_not_count(form):
    text = form.format("[a." * 99) + "\nb = [" + "1.5, " * 99 + "]\n"
    assert not is_toml_too_deep(text)
    assert is_toml_too_deep(text + "c = " + "[" * 99)


@pytest.mark.parametrize(
    ("data", "message"),
    [("[" * (MAX_DEPTH + 1) + "]" * (MAX_DEPTH + 1), "nested"), (b"\xff", "decode"), ("", "Expecting value")],
)
def test_whatever_is_wrong_raises_value_error(data, message):
    with pytest.raises(ValueError, match=message):
        parse_json(data)
