import pandas as pd

TABLES = ("summary", "outcomes", "event_counts", "extinction", "survival", "final_outcomes")


def assert_same(first, second):
    for name in [*TABLES, *["to_frame"] * first.provenance["paths"]]:
        ours, theirs = getattr(first, name)(), getattr(second, name)()
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def contents(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file() and p.name != ".lock"}
