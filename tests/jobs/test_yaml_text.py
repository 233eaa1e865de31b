import random

import pytest

import clearhub
from clearhub.jobs.yaml_text import parse_yaml, read_yaml

TEXT = "output: größe\nsigma: 1e-3  # µm\nseed: 010\nmode: no\nlist: [15,25]\n"
VALUE = {"output": "größe", "sigma": 0.001, "seed": 10, "mode": "no", "list": [15, 25]}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-be"]
)
def test_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "job.yaml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_yaml(tmp_path / "job.yaml").value == VALUE


def test_an_old_encoding_matters_only_outside_comments(tmp_path):
    (tmp_path / "job.yaml").write_bytes("a: 1  # µm\n".encode("cp1252"))
    assert read_yaml(tmp_path / "job.yaml").value == {"a": 1}
    (tmp_path / "job.yaml").write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(clearhub.InputError, match=r"line 1.*UTF-8"):
        read_yaml(tmp_path / "job.yaml")


def test_a_no_break_space_in_quotes_is_no_escape():
    assert parse_yaml('title: "5\xa0µm"', "job").value == {"title": "5\xa0µm"}


def test_anchors_and_merges():
    value = parse_yaml("a: &p {x: 1, y: 2}\nb: {<<: *p, y: 3}", "job").value
    assert value["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("inputs: *.tif", "quotes"),
        ("inputs: [*.tif]", "quotes"),
        ("first: 2", "repeated"),
        ("sigma: 2,5", "Write 2.5"),
        ("params: {weight: 2,5}", "decimal comma"),
        ("strengths: [1, 1,5, 2]", "Write 1.5"),
        (r'output: "C:\new\tif"', "single quotes"),
        (r'output: "C:\Users\me"', "single quotes"),
        ("run: [cp, {input}, {output}]", '"{input}"'),
        ("output: “results”", "curly"),
        ("\tsigma: 2", "tab"),
        ("x: !!python/object/apply:print [1]", "tag"),
        ("x: " + "[" * 5000, "nested deeper"),
        ("x: " + "[1, " * 30 + "]" * 30, "nested deeper"),
    ],
)
def test_a_slip_gets_its_line_and_its_cure(line, cure):
    with pytest.raises(clearhub.InputError, match="job, line 2") as raised:
        parse_yaml(f"first: 1\n{line}\n", "job")
    assert cure in str(raised.value)


def test_limits(tmp_path):
    bomb = "a0: &a0 [x, x]\n" + "".join(
        f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)
    )
    with pytest.raises(clearhub.InputError, match="aliases expanded"):
        parse_yaml(bomb, "job")
    (tmp_path / "big.yaml").write_text("#" * 300_000)
    with pytest.raises(clearhub.InputError, match="256 KiB"):
        read_yaml(tmp_path / "big.yaml")


def test_any_text_is_read_or_refused_with_its_line():
    rng = random.Random(0)
    for length in list(range(15)) * 60:
        text = "".join(rng.choices("ab1: -[]{},&*!#'\"\n\t?|>%<.\\", k=length))
        try:
            parse_yaml(text, "job")
        except clearhub.InputError as error:
            assert str(error).startswith("job, line"), text  # noqa: PT017
