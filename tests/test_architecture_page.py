import re
from pathlib import Path

import gateway

PAGE = Path(__file__).parents[1] / "docs/architecture.md"


def test_every_module_in_the_table_of_stages_exists():
    table = PAGE.read_text().partition("| Stage |")[2].partition("\n\n")[0]
    paths = set(re.findall(r"`([\w/]+(?:\.py|/))`", table)) - {"gateway/"}
    assert len(paths) > 20
    assert [path for path in paths if not (Path(gateway.__file__).parent / path).exists()] == []
