import re
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_index_lists_every_script_once_with_a_question_and_a_time():
    index = (EXAMPLES / "README.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| \[(\w+\.py)\]\(\1\) \| \S.* \| \S.* \|$", index, re.M)
    assert sorted(listed) == sorted(script.name for script in EXAMPLES.glob("*.py"))
