"""Random small analyses that combine the features of ``run``, each checked against a plain loop over its events.

A seed gives a description with its events (``drawing``), which become files (``writing``). The result of ``run`` must
agree with ``event_loop``, and stay as it is under a change that means nothing (``rewriting``).

A new feature needs a field in ``description``, a draw, its key in the analysis file, and its meaning in the loop. Take
that meaning from the manual: only ``comparing`` imports fakemodel.
"""
