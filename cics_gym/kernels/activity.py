"""Whether a kernel is being compiled right now. This loads no numba, so that a progress bar can ask."""

import threading

compiling = threading.Event()
