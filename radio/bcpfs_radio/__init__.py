"""The radio side: what the chain schedules, and the O-DUs that ask it to.

A `Scenario` describes a run; a `World` turns it into channels and traffic. Both are pure functions
of the seed: the same scenario gives the same numbers whether they are read slot by slot by the
emulator or thousands of slots at a time by the simulator. The `engine` plays schedulers on them.
The emulated O-DUs reach the nodes only through the public client, and keep serving their own users
when no certified grant comes in time.
"""
