"""Regions in other processes than the main one, and the rule that each has one signer.

A worker holds no operator's key on disk, and opens only what the main process tells it to, for as
long as their link lasts. The main process gives a region to one worker for its own whole life, and
only to one on the folder that `folder.placement` names. A folder's lock admits one node with its
children, or one worker. So the promises of a chain are in one file, which one process has open.
"""
