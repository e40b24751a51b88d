import json

import certify_examples

from certify.cli import main


def test_every_example_is_listed_and_can_be_printed(capsys):
    folders = {
        "": certify_examples.problems(),
        "certificates/": certify_examples.certificates(),
        "simulations/": certify_examples.simulations(),
    }
    examples = {folder + name: request for folder in folders for name, request in folders[folder].items()}
    assert main(["examples"]) == 0
    assert examples.keys() <= set(capsys.readouterr().out.split())
    for name, request in examples.items():
        assert main(["examples", name]) == 0
        assert json.loads(capsys.readouterr().out) == request


def test_a_misspelt_name(capsys):
    assert main(["examples", "scaler"]) == 2
    assert "did you mean scalar?" in capsys.readouterr().err


def test_copying_twice_is_fine_but_an_edited_copy_is_kept(tmp_path, capsys):
    copy = ["examples", "--copy", str(tmp_path / "new" / "folder")]
    assert (main(copy), main(copy)) == (0, 0)
    edited = tmp_path / "new" / "folder" / "scalar.json"
    assert json.loads(edited.read_text()) == certify_examples.problems()["scalar"]
    edited.write_text("my own work")
    assert main(copy) == 2
    assert edited.read_text() == "my own work"
    assert "scalar.json: it exists" in capsys.readouterr().err
