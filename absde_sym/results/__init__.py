"""Solutions, and the ways to show and keep them.

`record` holds the numbers, `storage` and `plots` save and draw a record, and `solution` joins the three.
`tables`, `latex` and `files` serve the layers above as well. This folder may use the compiler and the
layers below it, and knows nothing of proofs, `solve` or studies.
"""
