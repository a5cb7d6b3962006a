import pytest

from pvdaemon.config.documents import read_toml, structured
from pvdaemon.errors import InputError

DEEP = {
    "lists": "a = " + "[" * 100_000 + "]" * 100_000,
    "open lists": "a = " + "[\n" * 100_000,
    "tables": "a = " + "{a = " * 5000 + "1" + "}" * 5000,
    "a dotted key": "a." * 100_000 + "a = 1",
    "quoted parts": '"a" . ' * 100_000 + "a = 1",
    "a heading": "[" + "a." * 100_000 + "a]",
    "both": "a = " + ("{" + "a." * 20 + "a = ") * 20 + "1" + "}" * 20,
}


@pytest.mark.parametrize("case", DEEP)
def test_deep_nesting_is_refused_with_its_line(tmp_path, case):
    (tmp_path / "s.toml").write_text(f"# settings\n{DEEP[case]}\n")
    with pytest.raises(InputError, match=r"s\.toml, line \d+: .* nested more than 32 deep"):
        read_toml(tmp_path / "s.toml", "")


def test_brackets_and_dots_in_text_comments_and_numbers_are_no_nesting(tmp_path):
    noise = "[{." * 50
    (tmp_path / "s.toml").write_text(
        f'a = "\\"{noise}" # it\'s {noise}\n'
        f"b = '{noise}\\'\nc = '''\n'{noise}'''\nd = \"\"\"\"{noise}\n\"\"\"\n"
        f"e = [{'[1.5, 2.5], ' * 100}]\n"
    )
    data = read_toml(tmp_path / "s.toml", "")
    assert (data["b"], len(data["e"])) == (f"{noise}\\", 100)


def test_a_value_from_the_environment_has_the_same_limit():
    with pytest.raises(ValueError, match="nested more than"):
        structured("[" * 5000 + "]" * 5000)


def test_an_endless_number_is_bad_input(tmp_path):
    (tmp_path / "s.toml").write_text("a = " + "1" * 5000)
    with pytest.raises(InputError, match="thousands of digits"):
        read_toml(tmp_path / "s.toml", "")
