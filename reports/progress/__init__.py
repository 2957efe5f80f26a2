"""The progression report: one person over their visits.

`document` writes it. `front` draws page one, `maps` and `trends` a page for each measure, and
`perimetry` the comparison with the perimeter. `wording` turns an eye's finding into a sentence.
"""
