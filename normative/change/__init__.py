"""Change in one person over their visits, against the norms' test-retest limits.

`progression.progress` is the entry. It picks the `baseline`, splits the table into `series`, and
tests each sector (`limits`, `comparison`), each region over consecutive visits (`events`) and each
`trend`. `findings` draws one conclusion for each eye. `methods` checks that the visits were
measured alike, and `flags` lists what else could mislead.
"""
