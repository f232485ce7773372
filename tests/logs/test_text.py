import codecs

import pytest

from tandemq_core.logs.text import decode
from tandemq_core.support.errors import InputError

TEXT = "name = 'Größe, café'\nrate = 1.5\n"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode() + b"\x1a",
    ],
)
def test_every_editor_saves_the_same_text(data):
    assert decode(data, "f") == TEXT


@pytest.mark.parametrize(
    ("text", "page"),
    [("время прихода;номер заказа\n1;2\n", "cp1251"), ("到着時刻,注文の番号\n1,2\n", "cp932")],
)
def test_other_scripts_are_found_in_their_code_pages(text, page):
    assert decode(text.encode(page), "f") == text


def test_a_named_encoding_settles_what_detection_cannot():
    assert decode("Łódź".encode("cp1250"), "f", "cp1250") == "Łódź"


@pytest.mark.parametrize(
    ("data", "encoding", "words"),
    [
        (b"a\nb\xff", "utf-8", "line 2"),
        (b"a", "klingon", "not a text encoding"),
        (b"a", "base64", "not a text encoding"),
        (bytes(range(256)) * 4, None, "not a text file"),
    ],
)
def test_what_is_not_text_is_refused(data, encoding, words):
    with pytest.raises(InputError, match=words):
        decode(data, "f", encoding)
