"""The ways to sample a walked tree. Each implements `driver.Scheme`.

    outcome.py            one trajectory a pass; start here
    external.py           external and chance sampling
    public_vectors.py     the paper's vector form
    public_histories.py   the same sampling, with a baseline for each history
    sequence_form.py      no sampling

`trajectories.py` has what the first two share, and `public_path.py` what the next two do.
"""
