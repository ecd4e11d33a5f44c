import pytest
from refusals import REFUSALS

from pdemedian.problems.files import read_problem
from pdemedian.support.errors import InputError


@pytest.mark.parametrize("fault", REFUSALS)
def test_fault_is_refused_by_name(fault, tmp_path, capfd):
    path, expected = REFUSALS[fault](tmp_path)
    capfd.readouterr()
    with pytest.raises(InputError) as refusal:
        problem = read_problem(path)
        mesh = problem.mesh.build()
        problem.samples(mesh, mesh.points.shape[1])
    message = str(refusal.value)
    assert str(tmp_path) in message
    assert expected in message.replace(str(tmp_path), "")
    assert "\n" not in message
    assert capfd.readouterr() == ("", "")
