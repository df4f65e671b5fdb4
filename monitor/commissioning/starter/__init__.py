"""`weirmon init`: its questions, the file that it makes of the answers, and the steps after. Start at interview.py."""
