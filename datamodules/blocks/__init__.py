"""Tables of time x sensor that need not fit in memory.

`table.py` has what stands in for an array and `views.py` rearranges it; `files.py` keeps its parts on disk, and
`work.py` goes through them. Each function also takes a plain array, which is one block.
"""
