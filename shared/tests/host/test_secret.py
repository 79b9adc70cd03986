import pytest

from tankfuse_host.errors import BadInput
from tankfuse_host.files.secret import read_secret

TEXT = "# the shift\r\nsécret\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_any_unicode_that_an_editor_saves_is_read(tmp_path, encoding):
    (tmp_path / "secret").write_bytes(TEXT.encode(encoding))
    assert read_secret(tmp_path / "secret") == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.encode("cp1252"), "line 2: not UTF-8 text"),
        (b"\xef\xbb\xbf" + TEXT.encode("cp1252"), "line 2: not UTF-8 text"),
        (b"secret" * 20_000, "longer than 64 kB"),
    ],
    ids=["code page", "code page after a mark", "too long"],
)
def test_what_could_be_misread_is_refused_without_being_quoted(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(BadInput, match=f"file: {cause}") as refusal:
        read_secret(tmp_path / "file")
    assert "cret" not in str(refusal.value).removeprefix(str(tmp_path))
