import pandas as pd
import pytest

from engkit.files import atomic_write, write_csv


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_write(tmp_path / "a.txt", True) as scratch:
        scratch.write_text("half")
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_csv_keeps_text_as_text_and_never_overwrites_unasked(tmp_path):
    table = pd.DataFrame({"=label": ["=1+1", "@x", "a,b"], "value": [-1, 2, 3]})
    path = tmp_path / "new" / "a.csv"
    write_csv(table, path)
    assert path.read_text().splitlines() == ["'=label,value", "'=1+1,-1", "'@x,2", '"a,b",3']
    assert table.iloc[0, 0] == "=1+1"
    with pytest.raises(FileExistsError, match="overwrite"):
        write_csv(table[:1], path)
    write_csv(table[:1], path, overwrite=True)
    assert len(pd.read_csv(path)) == 1
