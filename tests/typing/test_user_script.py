import runpy
from pathlib import Path


def test_the_annotated_script_runs():
    script = runpy.run_path(str(Path(__file__).with_name("user_script.py")))
    assert script["main"]() == "a"
