"""ns-3's LTE cells as the O-DUs of a live cluster, beside ns-3's own PF scheduler.

The C++ in `program/` is compiled against the system's ns-3 and runs as a separate process. It
stops in every TTI to ask whom to serve, or in steering after every slot to ask who is on which
cell. So simulated time leads, and no result depends on how fast the machine is. Every column of a
comparison meets the same users, fading and traffic.
"""
