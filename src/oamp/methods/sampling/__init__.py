"""Gibbs sampling, for posteriors that message passing cannot describe.

`gibbs` is the way in. It sets up `chains` under a prior from `slabs`, and `schedule` runs them.
Their compiled moves are in `single_site` and `collapsed`, which draw entries by `conditional` and
read the matrix that `gram` keeps.
"""
