from pathlib import Path

import pandas as pd

from phaselife.store import duplicates


def test_duplicates_are_found_across_batches_and_hash_ranges(here):
    paths = [Path(f"{number}.arrow") for number in range(3)]
    for path, ids in zip(paths, (["a", "b", "c"], ["d", "a", "A"], ["e", "e", "f"]), strict=True):
        duplicates.write_batch(pd.DataFrame({"policy_id": ids, "problem": ""}), path)
    duplicates.mark_duplicates(paths, rows=7_000_000)
    frame = pd.concat(map(duplicates.read_batch, paths))
    assert frame["policy_id"][frame["problem"] != ""].tolist() == ["a", "a", "e", "e"]
