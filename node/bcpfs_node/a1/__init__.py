"""The node as an A1-P v2 producer: one policy type, whose policies take a quorum's vote.

A consumer's PUT or DELETE is its own operator's vote. Until enough others agree, the policy that
it sees is the one it asked for, with the status NOT_ENFORCED.
"""
