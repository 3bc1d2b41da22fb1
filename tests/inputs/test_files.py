import gzip

import pytest

from ccportfolio import limits
from ccportfolio.errors import InputError
from ccportfolio.inputs.files import read_text, sha256

TEXT = "name: Société Générale – 5 €\n"


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "book.txt").write_bytes(content)
        return tmp_path / "book.txt"

    return saved


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_are_detected_and_only_a_code_page_is_noted(saved, codec, pack):
    notes = []
    assert read_text(saved(pack(TEXT.encode(codec))), notes=notes) == TEXT
    assert len(notes) == (codec == "cp1252")


@pytest.mark.parametrize(
    ("text", "codec"),
    [
        ("Газпром", "cp1251"),
        ("東京電力", "cp932"),
        ("Łódź Spółka", "cp1250"),
        ("Société", "cp850"),
        ("Société", "mac_roman"),
    ],
)
def test_another_code_page_needs_the_setting(saved, text, codec):
    path = saved(f"name\n{text}".encode(codec))
    with pytest.raises(InputError, match=r"line 2: .* `encoding`"):
        read_text(path)
    assert read_text(path, codec) == f"name\n{text}"


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        ("é\n".encode() + "é".encode("cp1252"), None, "neither UTF-8 nor"),
        (b"a\n\xe9", "utf-8", "line 2: the text is not valid utf-8"),
        (b"a", "klingon", 'encoding "klingon" is not known'),
        (b"a", "hex", 'encoding "hex" is not known'),
        (b"some text\0\0\0\0", None, "not a text file"),
        (gzip.compress(b"abc" * 100, mtime=0)[:-9], None, "damaged or cut short"),
    ],
)
def test_bad_text_is_refused(saved, content, encoding, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(content), encoding)


@pytest.mark.parametrize("read", [read_text, sha256])
def test_a_missing_file_gets_a_suggestion(saved, read):
    folder = saved(b"").parent
    with pytest.raises(InputError, match=r'no such file. Did you mean "book\.txt"'):
        read(folder / "Books.txt")
    with pytest.raises(InputError, match="is a folder"):
        read(folder)


def test_sha256_of_the_standards_example(saved):
    assert sha256(saved(b"abc")) == "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"


def test_sizes_are_limited_before_all_is_unpacked(saved):
    megabyte = gzip.compress(b"a" * 2**20)
    with pytest.raises(InputError, match="more than the limit of 4 GiB"):
        read_text(saved(megabyte * 5000))
    with pytest.raises(InputError, match=f"{limits.GZIP_RATIO} times its size"):
        read_text(saved(megabyte * 1000))
    for content in (megabyte * 2, b"a" * 2**21):
        with pytest.raises(InputError, match="limit of 1 MiB"):
            read_text(saved(content), limit=2**20)
