"""One file for each kind of fault that shows in the inputs alone.

A check is a record of state and a kernel. It returns the reason for which a sample is dropped, or
`OK`, and sounds an alarm once it is sure of a cause. `wording.py` says what each alarm means.
"""
