import pytest

from mda_onion.cli import main


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Status, output and errors of a command. The report's slow figures are left out."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mda_onion.report.pictures.png_of", lambda draw: b"")
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return call
