"""Stands for `python` on one rank of MPICH's mpirun, or alone, and has a `warm_server.py` do the work.

    python -I -S warm_client.py EVEN_SOCKET ODD_SOCKET (-m MODULE | -c CODE) ARGUMENT...

Even and odd ranks have different servers. They therefore order sets of strings differently, as real ranks do.
"""

import json
import os
import socket
import sys

launcher = [int(os.environ["PMI_FD"])] if "PMI_FD" in os.environ else []
request = {"arguments": sys.argv[3:], "folder": os.getcwd(), "environment": dict(os.environ)}  # noqa: PTH109
with socket.socket(socket.AF_UNIX) as server:
    server.connect(sys.argv[1 + int(os.environ.get("PMI_RANK", 0)) % 2])
    socket.send_fds(server, [b"\0"], [0, 1, 2, *launcher])
    server.sendall(json.dumps(request).encode() + b"\n")
    sys.exit(server.recv(1)[0])
