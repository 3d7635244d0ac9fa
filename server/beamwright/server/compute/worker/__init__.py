"""What runs inside a worker process. The control process never imports it.

A task is a function whose first argument is a `Watch`. Its other arguments, and its value, are pickled;
a design goes back as its message.
"""
