"""The table of published claims, with the computed values and whether each holds."""

import re

import pandas as pd
from _claims import PAPERS
from _gallery import Saved, options

chosen = options(__doc__).parse_args()
rows = [
    [paper, *(re.sub(r"-(?=\d)", "−", text) for text in texts), "yes" if holds else "no"]
    for paper, claims in PAPERS.items()
    for *texts, holds in claims(lambda experiment: Saved(experiment, chosen))
]
table = pd.DataFrame(rows, columns=["paper", "claim", "computed", "holds"])
lines = [f"| {' | '.join(row)} |\n" for row in [list(table.columns), ["---"] * 4, *rows]]

folder = Saved("zhang_series", chosen).root / "figures"
folder.mkdir(exist_ok=True)
table.to_csv(folder / "claims.csv", index=False)
(folder / "claims.md").write_text("".join(lines), encoding="utf-8")
print(f"Wrote {folder / 'claims.md'}")
