"""What the patient sees.

`sequences` says what each protocol shows and when, `schedule` turns that into frames, and `frames`
draws them for a `screen`. `protocol` joins the three for `export`, which writes them to files, and
for `presenter`, which shows them in the scanner that a `site` file describes. `log` reads back
what the presenter recorded.
"""
