"""The generator and its conditional expectations, one kind of term to a file.

It uses `states`, and reads later values through the `History` that a scheme supplies. A new kind
subclasses `term.Term`.
"""
