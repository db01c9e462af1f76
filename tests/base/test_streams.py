import ast
import itertools

from randproj._base.streams import STREAMS
from tests.support import ROOT


def test_no_two_owners_share_a_stream():
    numbers = [*itertools.chain(*STREAMS.values())]
    assert len(set(numbers)) == len(numbers)
    assert 0 <= min(numbers) <= max(numbers) < 2**32  # one word of Philox's counter


def test_no_stream_is_numbered_outside_the_table():
    calls = [
        (file.name, node.args[1])
        for file in (ROOT / "randproj").rglob("*.py")
        if "Stream" in (source := file.read_text("utf-8"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "_core.Stream"
    ]
    assert calls
    assert not [name for name, number in calls if isinstance(number, ast.Constant)]
