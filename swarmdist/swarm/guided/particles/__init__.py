"""The swarm, which looks beyond the leader's basin. A particle stands in a basin, or at a choice of levels.

It draws some hundred `moves` of one kind, and the models pick one (`screening`). One of its `steps` is judged at once,
and one of its `hops` after a short descent. It takes a move that is better, and now and then one that is worse
(`flock`). Where flags part the designs that pass into several `patches`, there are moves between those too.
"""
