"""What all samplers share: independent replications, and an honest interval from them.

A replication is one independent path. Replications are added up in batches, which are the values behind an
interval. Batches are grouped in pieces, which are the unit of parallel work.

`plan` spends a budget, `intervals` reads the batches, `bias` widens the limits by what they cannot show, and
`simulator` joins the three into an estimator.
"""
